# Beyond the paper: the best recipe that we found for a CPU. See docs/plus.md.
_base_ = ['_base_/datasets/voc.py', '_base_/methods/plus.py']
