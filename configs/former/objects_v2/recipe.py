# The objects recipe as `recipe=objects_v2` has it. This file is frozen.
custom_imports = dict(imports=['mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'])
default_scope = 'mmseg'
em = dict(
    steps=2,
    method=dict(type='iaffinity'),
    mining=True,
    affinity=True,
    pairwise_on_seeds=False,
    predicted_tags=True,
    few_images=400,
)
superpixels = dict(type='Felzenszwalb', scale=30, sigma=0.4, min_size=25, shrink=2)
mining = dict(type='RegionVoting', threshold=0.6, background=0.45, rounds=8, lift=1, sharpness=15)
seeds_from = None
seed = 0
schedule_scale = 1.0
amp = False
cudnn_benchmark = True
workers = 0
checkpoint_seconds = 60
work_dir = None
wandb = dict(enabled=True, project='mmseg_iaffinity', entity=None, group=None, name=None, tags=[])
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', strides=[16, 32], purity=0.8),
    iterations=300,
    batch_size=16,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.002, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
psa = dict(
    model=dict(
        type='PSANetwork',
        strides=[[8], ['image', 4], [16, 32]],
        channels=[32, 16, 64],
        out_channels=32,
        radius=5,
    ),
    iterations=400,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=0.01, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
random_walk = dict(type='RandomWalk', alphas=(2, 8), background_alpha=6, beta=8, steps=256)
view = dict(size=(224, 224), score_stride=4, label_stride=4, test_scale=1.5)
pretrained = dict(dinov2='auto', lite='auto')
features = dict(
    weights='dinov2',
    model=dict(type='FeatureEncoder', backbone=dict(type='DINOv2', out_indices=[1, 5, 11])),
)
classifier = dict(
    model=dict(type='CAMClassifier', centre=True),
    iterations=1000,
    batch_size=128,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=3, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
seeds = dict(type='ProbeSeeds', foreground=0.55, background=0.45, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='WalkingUnary',
        decode_head=dict(
            type='LightHead',
            strides=[32],
            channels=384,
            kernel_size=1,
            feature_dropout=0.4,
            num_convs=1,
        ),
        loss_scale=2,
        cells=16,
        boldness=0,
        power=8,
    ),
    iterations=300,
    batch_size=96,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.006, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=False,
)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(
            type='LightGuidance', strides=[['image'], [8, 16]], channels=16, activation='abs'
        ),
        shared_gates=True,
        gates='softmax',
        merge='mean',
        propagate='probabilities',
        passes=2,
        smoothness=0.1,
        jitter=0.05,
        initial_bias=0,
    ),
    iterations=300,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=0.01, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
recipe = 'objects_v2'
