# An earlier path, kept for the configs that inherit it.
_base_ = ['plus.py']

superpixels = dict(shrink=2, scale=70, sigma=0.5, min_size=20)
