# voc_resnet50.py at a size that two cores can train. docs/method.md says what it shows.
_base_ = ['voc_resnet50.py']

view = dict(max_side=320)
em = dict(steps=2, few_images=600)
workers = 0
checkpoint_seconds = 60

_resnet = dict(depth=18, frozen_stages=2)
_stride16 = dict(_resnet, strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2))

classifier = dict(
    model=dict(backbone=dict(_stride16)),
    epochs=2,
    # Its last layer starts at random, and has far fewer iterations to settle in.
    optim_wrapper=dict(paramwise_cfg=dict(custom_keys={'fc.weight': dict(lr_mult=50)})),
)
# Without the smallest scale the maps are narrower, so the thresholds are lower.
seeds = dict(scales=[0.75, 1.25], flip=False, foreground=0.2, background=0.05)
unary = dict(
    model=dict(backbone=dict(_stride16), decode_head=dict(dilations=(3, 6, 9, 12))), iterations=800
)
confidence = dict(
    model=dict(backbone=dict(_stride16)), iterations=600, param_scheduler=dict(step_size=300)
)
pairwise = dict(model=dict(backbone=dict(_resnet)), iterations=240)
psa = dict(model=dict(backbone=dict(_resnet)), iterations=240)

for _network in 'classifier', 'unary', 'pairwise', 'psa':
    _base_[_network].pipeline[1].crop_size = (192, 192)
del _resnet, _stride16, _network
