# Sizeable objects on a background, on DINOv2's tokens. See docs/recipes.md.
_base_ = ['objects_v1.py']

recipe = 'objects'
em = dict(steps=2)  # a third wears thin things away
pretrained = dict(dinov2='auto')  # the backbone's own, at a pinned revision on the hub
view = dict(size=(224, 224), test_scale=1.5)  # new images are seen at the area of 336 x 336
# These blocks stand for strides 8, 16 and 32. The last knows the classes, the others the edges.
features = dict(weights='dinov2', model=dict(backbone=dict(type='DINOv2', out_indices=[1, 5, 11])))
seeds = dict(type='ProbeSeeds', foreground=0.55, background=0.45)
unary = dict(model=dict(decode_head=dict(strides=[32]), boldness=0, power=8))
mining = dict(threshold=0.6, background=0.45, lift=1, sharpness=15)
pairwise = dict(model=dict(guidance=dict(strides=[['image'], [8, 16]])), iterations=300)
