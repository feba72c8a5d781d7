# What the three kinds of data have in common. docs/recipes.md describes them.
_base_ = ['../methods/plus.py']

superpixels = dict(shrink=2, scale=70, sigma=0.5, min_size=20)
