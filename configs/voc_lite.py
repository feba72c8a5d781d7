# The paper's loop, sized for a CPU. docs/method.md lists each way in which it departs.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/lite.py', '_base_/models/confidence_and_psa.py']
