# The recipe for objects, on VOC: our best for a CPU. See docs/recipes.md.
_base_ = [
    '_base_/datasets/voc.py',
    '_base_/recipes/objects.py',
    '_base_/models/confidence_and_psa.py',
]
