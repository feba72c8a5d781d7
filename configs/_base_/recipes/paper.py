# The paper's networks on VGG16, trained as its section 4.2 says, with PSA's and DeepLab's settings
# where it refers to them. "Ours" marks the rest, and docs/method.md gives the reasons.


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


# torchvision's weights. The paper's are Caffe's: pretrained.vgg16='open-mmlab://vgg16_caffe'.
pretrained = dict(vgg16='hf://timm/vgg16.tv_in1k@b8d8aa2dd860af9233c8c67385a8097fd6c35d3f')
view = dict(size=None, max_side=640, score_stride=4, label_stride=1)  # ours
em = dict(steps=5, method=dict(type='iaffinity'), keep_areas=True)  # keep_areas: ours
superpixels = dict(type='Felzenszwalb', scale=100, sigma=0.8, min_size=100)
mining = dict(type='RegionMining', threshold=0.7)

classifier = dict(
    weights='vgg16',
    model=dict(
        type='CAMClassifier',
        backbone=dict(
            type='VGG16', fc_dilation=1, frozen_stages=2, channel_dropout=True, pool5=False
        ),
    ),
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
# Ours. PSA's alphas amount to 0.2755 and 0.077, which without its CRF make objects far too large.
seeds = dict(
    type='CAMSeeds',
    foreground=0.4,
    background=0.3,
    scales=[0.5, 1, 1.5, 2],
    flip=True,
    square_root=True,
)
unary = dict(  # DeepLab-LargeFOV
    weights='vgg16',
    model=dict(
        type='UnaryNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        decode_head=dict(type='FCNHead', num_convs=0, concat_input=False, dropout_ratio=0),
        dice=1.0,  # ours
    ),
    iterations=20000,
    batch_size=10,
    pipeline=_crops(321, (0.5, 1.5), centred=True),
    optim_wrapper=_sgd(1e-3, new=['conv_seg']),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
confidence = dict(
    weights='vgg16',
    model=dict(  # ours, but for the purity
        type='RegionConfidenceNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        channels=1024,
        dropout=0.5,
        purity=0.8,
        batch_norm=False,
        among_tags=True,
    ),
    iterations=40000,  # ours
    batch_size=2,  # ours
    pipeline=[dict(type='RandomFlip', prob=0.5)],  # ours
    optim_wrapper=_sgd(1e-3, new=['layers.0', 'layers.3']),
    start_from_unary=True,  # ours; the paper starts from ImageNet's weights
    param_scheduler=dict(type='StepLR', step_size=20000, gamma=0.1),
    warm_start=True,
)
pairwise = dict(
    weights='vgg16',
    model=dict(
        type='PairwiseNetwork',
        backbone=dict(type='VGG16', fc_dilation=None),
        shared_gates=False,
        gates='signed',
        propagate='probabilities',
        smoothness=1,  # on a mean over the gates, where the paper writes their sum
        # The rest is ours.
        guidance=dict(type='SkipGuidance', channels=64, sync_bn=True),
        soft_floor=True,
        dice=3.0,
        jitter=0.07,
        joint_gates=True,
        merge='mean',
        passes=3,
        predict_passes=6,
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

# The baseline, for em.method='psa', with PSA's settings but not its CRF.
psa = dict(
    weights='vgg16',
    model=dict(
        type='PSANetwork',
        backbone=dict(type='VGG16', fc_dilation=4, frozen_stages=2, pool5=False),
        strides=[[8], [16], [32]],
        channels=[64, 128, 256],
        out_channels=448,
        radius=5,
        sync_bn=True,
    ),
    iterations=20000,  # ours: the pairwise network's budget
    batch_size=10,
    pipeline=_crops(321, (1.0, 1.0)),
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=1e-2, momentum=0.9, weight_decay=5e-4),
        paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=0.1))),
    ),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
random_walk = dict(type='RandomWalk', alphas=(4, 32), background_alpha=16, beta=8, steps=256)

workers = 4
checkpoint_seconds = 300
del _crops, _sgd
