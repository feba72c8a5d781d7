# voc_resnet50.py at a size that two cores can train. docs/method.md says what it shows.
_base_ = ['voc_resnet50.py']

view = dict(max_side=320)
em = dict(steps=4, few_images=800)
workers = 0
checkpoint_seconds = 60


def _network(rates: dict, model: dict | None = None, **schedule: object) -> dict:
    """New layers start at random, and need higher `rates` to settle in so few iterations."""
    backbone = dict(depth=18, frozen_stages=2, strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2))
    keys = {layer: dict(lr_mult=rate) for layer, rate in rates.items()}
    return dict(
        model=dict(backbone=backbone, **model or {}),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=keys)),
        **schedule,
    )


classifier = _network({'fc.weight': 50}, epochs=4)
# Without the smallest scale the maps are narrower, so the thresholds are lower.
seeds = dict(scales=[0.75, 1.25], flip=False, foreground=0.2, background=0.05)
# A crop is 12 cells wide, and a tap that reaches beyond it would never be trained.
unary = _network({}, dict(decode_head=dict(dilations=(1, 2, 4, 6))), iterations=1600)
confidence = _network(
    {'layers.0.weight': 30, 'layers.3.weight': 30},
    iterations=1200,
    param_scheduler=dict(step_size=800),
)
# Batches of two images shake the unary's features, and this schedule is too short to mend them.
confidence['model']['backbone']['frozen_stages'] = 4
pairwise = dict(
    model=dict(backbone=dict(depth=18, frozen_stages=2), guidance=dict(channels=32)),
    iterations=600,
    batch_size=4,
)
psa = dict(model=dict(backbone=dict(depth=18, frozen_stages=2)), iterations=600, batch_size=4)

for _name in 'classifier', 'unary', 'pairwise', 'psa':
    _base_[_name].pipeline[1].crop_size = (192, 192)
del _network, _name
