# The whole method on generated images, small and short, with a ResNet-18 from the hub (47 MB).
_base_ = ['_base_/recipes/lite.py', '_base_/models/confidence_and_psa.py']

dataset = dict(type='GeneratedCreatures', data_root=None, train_images=160, val_images=64, size=128)
em = dict(steps=3)
view = dict(size=(192, 192))
pretrained = dict(_delete_=True, resnet='auto')  # the backbone's own, at a pinned revision
# The creatures are small, so the last stage is dilated and keeps stride 16.
_backbone = dict(type='ResNetDilated', depth=18, strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2))
features = dict(weights='resnet', model=dict(backbone=_backbone))
superpixels = dict(min_size=30)

classifier = dict(iterations=300, batch_size=64)
seeds = dict(foreground=0.35, background=0.25)
unary = dict(iterations=150)
confidence = dict(iterations=100)
pairwise = dict(iterations=150, model=dict(guidance=dict(activation='abs')))
del _backbone
