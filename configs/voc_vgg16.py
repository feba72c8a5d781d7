# Table 1 of the paper. It needs a GPU.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']
