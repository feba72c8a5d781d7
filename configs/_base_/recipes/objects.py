# Sizeable objects on a background: the plus recipe, with its superpixels at half the size.
_base_ = ['shared.py']

superpixels = dict(scale=30, sigma=0.4, min_size=25)
