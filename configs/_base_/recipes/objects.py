# Sizeable objects on a background, on DINOv2's tokens. See docs/recipes.md.
_base_ = ['objects_v1.py']

recipe = 'objects'
pretrained = dict(dinov2='auto')  # the backbone's own, at a pinned revision on the hub
view = dict(size=(224, 224), test_scale=1.5)  # new images are seen at the area of 336 x 336
# The last block knows the classes. The sixth knows where things end, and stands for stride 16.
features = dict(weights='dinov2', model=dict(backbone=dict(type='DINOv2', out_indices=[5, 11])))
seeds = dict(type='ProbeSeeds', foreground=0.55, background=0.45, power=6)
unary = dict(model=dict(decode_head=dict(strides=[32]), boldness=0))
mining = dict(threshold=0.65, background=0.5)
pairwise = dict(model=dict(guidance=dict(strides=[['image'], [16]])))
