# voc_lite.py, with our additions to the paper's method. See docs/recipes.md.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/plus.py']
