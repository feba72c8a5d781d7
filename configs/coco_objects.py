# The recipe for objects, on COCO. It has never run at full size. See docs/recipes.md.
_base_ = [
    '_base_/datasets/coco.py',
    '_base_/recipes/objects.py',
    '_base_/models/confidence_and_psa.py',
]

features = dict(bits=8)  # this halves the cache
# There are four times VOC's classes, and the networks must see as much of each.
em = dict(few_images=1600)
classifier = dict(iterations=4000)
unary = dict(iterations=2400)
