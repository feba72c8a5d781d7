# The paper's networks as `recipe=paper_v1` has them. This file is frozen.
view = dict(size=None, max_side=640, score_stride=4, label_stride=1)
pretrained = dict(vgg16='open-mmlab://vgg16_caffe')
features = None
classifier = dict(
    weights='vgg16',
    model=dict(
        type='CAMClassifier',
        backbone=dict(
            type='VGG16', fc_dilation=1, frozen_stages=2, channel_dropout=True, pool5=False
        ),
        std=(1, 1, 1),
    ),
    epochs=15,
    batch_size=16,
    pipeline=[
        dict(type='RandomRescale', ratio_range=(0.5, 1.0)),
        dict(type='RandomCrop', crop_size=(448, 448)),
        dict(type='RandomFlip', prob=0.5),
        dict(type='PhotoMetricDistortion', contrast_range=(0.7, 1.3), saturation_range=(0.7, 1.3)),
    ],
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=0.1, momentum=0, weight_decay=0.0005),
        paramwise_cfg=dict(
            bias_lr_mult=2,
            bias_decay_mult=0,
            custom_keys={'fc.weight': dict(lr_mult=10), 'fc.bias': dict(lr_mult=20, decay_mult=0)},
        ),
        clip_grad=dict(max_norm=10),
    ),
    param_scheduler=dict(type='PolyLR', power=0.9),
)
seeds = dict(
    type='CAMSeeds',
    foreground=0.2755,
    background=0.077,
    scales=[0.5, 1, 1.5, 2],
    flip=True,
    square_root=True,
)
unary = dict(
    weights='vgg16',
    model=dict(
        type='UnaryNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        std=(1, 1, 1),
        decode_head=dict(type='FCNHead', num_convs=0, concat_input=False, dropout_ratio=0),
    ),
    iterations=20000,
    batch_size=10,
    pipeline=[
        dict(type='RandomRescale', ratio_range=(0.5, 1.5)),
        dict(type='RandomCrop', crop_size=(321, 321)),
        dict(type='RandomFlip', prob=0.5),
    ],
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=0.001, momentum=0.9, weight_decay=0.0005),
        paramwise_cfg=dict(
            bias_lr_mult=2,
            bias_decay_mult=0,
            custom_keys={
                'conv_seg.weight': dict(lr_mult=10),
                'conv_seg.bias': dict(lr_mult=20, decay_mult=0),
            },
        ),
    ),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
confidence = dict(
    weights='vgg16',
    model=dict(
        type='RegionConfidenceNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        std=(1, 1, 1),
        channels=1024,
        dropout=0.5,
        purity=0.8,
        batch_norm=False,
    ),
    iterations=40000,
    batch_size=2,
    pipeline=[dict(type='RandomFlip', prob=0.5)],
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=0.001, momentum=0.9, weight_decay=0.0005),
        paramwise_cfg=dict(
            bias_lr_mult=2,
            bias_decay_mult=0,
            custom_keys={
                'layers.0.weight': dict(lr_mult=10),
                'layers.3.weight': dict(lr_mult=10),
                'layers.0.bias': dict(lr_mult=20, decay_mult=0),
                'layers.3.bias': dict(lr_mult=20, decay_mult=0),
            },
        ),
    ),
    start_from_unary=True,
    param_scheduler=dict(type='StepLR', step_size=20000, gamma=0.1),
    warm_start=True,
)
pairwise = dict(
    weights='vgg16',
    model=dict(
        type='PairwiseNetwork',
        backbone=dict(type='VGG16', fc_dilation=None),
        std=(1, 1, 1),
        guidance=dict(type='SkipGuidance', channels=64, sync_bn=True),
        shared_gates=False,
        gates='signed',
        merge='max',
        propagate='probabilities',
        passes=1,
        smoothness=1,
        soft_floor=True,
    ),
    iterations=20000,
    batch_size=10,
    pipeline=[
        dict(type='RandomRescale', ratio_range=(1.0, 1.0)),
        dict(type='RandomCrop', crop_size=(321, 321)),
        dict(type='RandomFlip', prob=0.5),
    ],
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=0.06561, momentum=0.9, weight_decay=7.620789513793629e-08),
        paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=0.01))),
        clip_grad=dict(max_norm=1),
    ),
    param_scheduler=dict(type='PolyLR', power=0.5),
    warm_start=True,
)
psa = dict(
    weights='vgg16',
    model=dict(
        type='PSANetwork',
        backbone=dict(type='VGG16', fc_dilation=4, frozen_stages=2, pool5=False),
        std=(1, 1, 1),
        strides=[[8], [16], [32]],
        channels=[64, 128, 256],
        out_channels=448,
        radius=5,
        sync_bn=True,
    ),
    iterations=20000,
    batch_size=10,
    pipeline=[
        dict(type='RandomRescale', ratio_range=(1.0, 1.0)),
        dict(type='RandomCrop', crop_size=(321, 321)),
        dict(type='RandomFlip', prob=0.5),
    ],
    optim_wrapper=dict(
        optimizer=dict(type='SGD', lr=0.01, momentum=0.9, weight_decay=0.0005),
        paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=0.1))),
    ),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
random_walk = dict(type='RandomWalk', alphas=(4, 32), background_alpha=16, beta=8, steps=256)
custom_imports = dict(imports=['mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'])
default_scope = 'mmseg'
em = dict(
    steps=5, method=dict(type='iaffinity'), mining=True, affinity=True, pairwise_on_seeds=False
)
superpixels = dict(type='Felzenszwalb', scale=100, sigma=0.8, min_size=100)
mining = dict(type='RegionMining', threshold=0.7)
seeds_from = None
seed = 0
schedule_scale = 1.0
amp = False
cudnn_benchmark = True
workers = 4
checkpoint_seconds = 300
work_dir = None
wandb = dict(enabled=True, project='mmseg_iaffinity', entity=None, group=None, name=None, tags=[])
