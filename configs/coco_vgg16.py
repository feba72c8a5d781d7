# Table 9 of the paper, which gives COCO no settings of its own. It needs a GPU.
_base_ = ['_base_/datasets/coco.py', '_base_/recipes/paper.py']
