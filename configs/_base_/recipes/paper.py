# Section 4.2 of the paper, with PSA's and DeepLab's settings where it refers to them.
# "Ours" marks the rest, and docs/method.md gives the reasons.
_base_ = ['../models/vgg16.py', '../runtime.py']


def _crops(side: int, ratio_range: tuple, **rescale: bool) -> list:
    return [
        dict(type='RandomRescale', ratio_range=ratio_range, **rescale),
        dict(type='RandomCrop', crop_size=(side, side)),
        dict(type='RandomFlip', prob=0.5),
    ]


def _sgd(lr: float, new: list, momentum: float = 0.9, **kwargs: dict) -> dict:
    # Rates of x1, x2 for biases, and x10 and x20 in the `new` layers, which start at random.
    keys = {f'{layer}.weight': dict(lr_mult=10) for layer in new}
    keys |= {f'{layer}.bias': dict(lr_mult=20, decay_mult=0) for layer in new}
    return dict(
        optimizer=dict(type='SGD', lr=lr, momentum=momentum, weight_decay=5e-4),
        paramwise_cfg=dict(bias_lr_mult=2, bias_decay_mult=0, custom_keys=keys),
        **kwargs,
    )


recipe = 'paper'
view = dict(aligned=True)  # ours
em = dict(keep_areas=True)  # ours

classifier = dict(
    epochs=15,
    batch_size=16,
    pipeline=[
        *_crops(448, (0.5, 1.0)),
        dict(type='PhotoMetricDistortion', contrast_range=(0.7, 1.3), saturation_range=(0.7, 1.3)),
    ],
    # PSA's code trains with next to no momentum, and diverges at this rate with 0.9.
    optim_wrapper=_sgd(0.1, new=['fc'], momentum=0, clip_grad=dict(max_norm=10)),  # clipping: ours
    param_scheduler=dict(type='PolyLR', power=0.9),
)
unary = dict(
    model=dict(dice=1.0),  # ours
    iterations=20000,
    batch_size=10,
    pipeline=_crops(321, (0.5, 1.5), centred=True),
    optim_wrapper=_sgd(1e-3, new=['conv_seg']),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
confidence = dict(
    model=dict(among_tags=True),  # ours
    iterations=40000,  # ours
    batch_size=2,  # ours
    pipeline=[dict(type='RandomFlip', prob=0.5)],  # ours
    optim_wrapper=_sgd(1e-3, new=['layers.0', 'layers.3']),
    start_from_unary=True,  # ours; the paper starts from ImageNet's weights
    param_scheduler=dict(type='StepLR', step_size=20000, gamma=0.1),
    warm_start=True,
)
pairwise = dict(
    model=dict(  # ours
        dice=3.0,
        jitter=0.07,
        joint_gates=True,
        merge='mean',
        passes=3,
        predict_passes=6,
        predict_floor=1e-3,
    ),
    iterations=20000,
    batch_size=10,  # ours
    pipeline=_crops(321, (1.0, 1.0)),  # ours
    # The paper's 1e-5 is for a loss summed over pixels. Ours is their mean, so the rate is
    # multiplied by the 81 x 81 pixels of a crop's scores. The ImageNet encoder would not survive
    # that, and keeps a fine-tuning rate (ours, like the clipping).
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=1e-5 * 81 * 81, momentum=0.9, weight_decay=5e-4 / 81 / 81),
        paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=0.01))),
        clip_grad=dict(max_norm=1),
    ),
    param_scheduler=dict(type='PolyLR', power=0.5),
    warm_start=True,
)
psa = dict(  # ours: the pairwise network's budget
    iterations=20000,
    batch_size=10,
    pipeline=_crops(321, (1.0, 1.0)),
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=1e-2, momentum=0.9, weight_decay=5e-4),
        paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=0.1))),
    ),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
workers = 4
checkpoint_seconds = 300
del _crops, _sgd
