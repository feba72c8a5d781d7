# The method of the paper's Table 1, with the additions that docs/method.md lists. It needs a GPU.
# `sweep main --variants voc_vgg16_as_published` runs it without them.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']
