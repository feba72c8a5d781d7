# The paper's loop on a ResNet-18's cached features, small and short.
_base_ = ['../models/lite.py', '../runtime.py']


def _schedule(iterations: int, batch_size: int, lr: float, weight_decay: float) -> dict:
    return dict(
        iterations=iterations,
        batch_size=batch_size,
        optim_wrapper=dict(
            optimizer=dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
        ),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=True,
    )


recipe = 'demo'
em = dict(steps=3)
view = dict(size=(192, 192))
pretrained = dict(resnet='auto')  # the backbone's own, at a pinned revision on the hub
# The creatures are small, so the last stage is dilated and keeps stride 16.
_backbone = dict(type='ResNetDilated', depth=18, strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2))
features = dict(weights='resnet', model=dict(backbone=_backbone))
superpixels = dict(min_size=30)

classifier = _schedule(300, 64, 1e-2, 3)
seeds = dict(foreground=0.35, background=0.25)
unary = _schedule(150, 16, 2e-3, 0.05)
confidence = _schedule(100, 16, 2e-3, 0.05)
pairwise = dict(_schedule(150, 4, 1e-2, 0.01), model=dict(guidance=dict(activation='abs')))
psa = _schedule(400, 4, 1e-2, 0.01)
del _backbone, _schedule
