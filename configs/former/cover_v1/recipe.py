# The cover recipe as `recipe=cover_v1` has it. This file is frozen.
custom_imports = dict(imports=['mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'])
default_scope = 'mmseg'
em = dict(
    steps=2,
    method=dict(type='iaffinity'),
    mining=True,
    affinity=True,
    pairwise_on_seeds=False,
    predicted_tags=False,
)
superpixels = dict(type='Felzenszwalb', scale=70, sigma=0.5, min_size=20, shrink=2)
mining = dict(type='CoverVoting', region_share=1.0)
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
view = dict(size=(320, 320), score_stride=4, label_stride=4, test_scale=1.0)
pretrained = dict(lite='auto')
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
from_masks = dict(weight=0.25)
classifier = dict(
    model=dict(type='CAMClassifier', centre=True),
    iterations=2000,
    batch_size=128,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=3, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
seeds = dict(
    type='CoverSeeds',
    network=dict(
        model=dict(
            type='CoverNetwork',
            decode_head=dict(
                type='PyramidHead', strides=[8, 'image', 4, 16], channels=48, feature_dropout=0.1
            ),
        ),
        iterations=800,
        batch_size=12,
        balance=0.5,
        optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.004, weight_decay=0.05, fused=True)),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=False,
    ),
)
unary = dict(
    model=dict(
        type='CoverNetwork',
        decode_head=dict(
            type='PyramidHead', strides=[8, 'image', 4, 16, 32], channels=48, feature_dropout=0.3
        ),
    ),
    iterations=500,
    batch_size=12,
    balance=0.5,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.004, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=False,
)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(type='LightGuidance', strides=[['image', 4], [8], [16]], channels=16),
        shared_gates=True,
        gates='signed',
        merge='mean',
        propagate='probabilities',
        passes=2,
        smoothness=0.1,
        jitter=0.01,
        initial_bias=0.15,
    ),
    iterations=250,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.006, weight_decay=0.01, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
recipe = 'cover_v1'
