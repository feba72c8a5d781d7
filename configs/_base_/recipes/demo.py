_base_ = ['demo_v1.py']

recipe = 'demo'
pretrained = dict(resnet='auto')  # the backbone's own, at a pinned revision on the hub
# The creatures are small, so the last stage is dilated and keeps stride 16.
_backbone = dict(type='ResNetDilated', depth=18, strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2))
features = dict(weights='resnet', model=dict(backbone=_backbone))
seeds = dict(foreground=0.35, background=0.25)
pairwise = dict(model=dict(guidance=dict(activation='abs')))
del _backbone
