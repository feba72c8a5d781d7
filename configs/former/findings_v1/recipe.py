# The findings recipe as `recipe=findings_v1` has it. This file is frozen.
view = dict(size=(320, 320), score_stride=4, label_stride=2, test_scale=None)
pretrained = dict(lite='auto')
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
classifier = dict(
    model=dict(type='CAMClassifier', centre=True),
    iterations=600,
    batch_size=128,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=3, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
seeds = dict(
    type='PaintedSeeds',
    region_share=0.5,
    network=dict(
        model=dict(
            decode_head=dict(
                type='PyramidHead',
                strides=['image', 4, 8, 16, 32],
                channels=24,
                feature_dropout=0.1,
            ),
            type='AnomalyNetwork',
            peak_weight=0.3,
        ),
        iterations=700,
        batch_size=8,
        balance=0.7,
        optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.006, weight_decay=0.05, fused=True)),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=False,
    ),
)
unary = dict(
    model=dict(
        decode_head=dict(
            type='PyramidHead', strides=['image', 4, 8, 16, 32], channels=24, contrast=True
        ),
        type='FindingsNetwork',
        loss_scale=2,
    ),
    iterations=400,
    batch_size=8,
    balance=0.7,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.006, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=False,
)
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', strides=[16, 32], purity=0.8),
    iterations=300,
    batch_size=16,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.002, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(
            type='LightGuidance', strides=[['image', 4], [8], [16]], channels=16, contrast=True
        ),
        shared_gates=True,
        gates='signed',
        merge='mean',
        propagate='logits',
        passes=2,
        smoothness=0.01,
        jitter=0,
        initial_bias=0.1,
        dice=1.0,
        loss_scale=2,
    ),
    iterations=250,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.006, weight_decay=0.01, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
    balance=1.0,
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
mining = dict(type='ColourVoting', threshold=0.55, region_share=0.35)
seeds_from = None
seed = 0
schedule_scale = 1.0
amp = False
cudnn_benchmark = True
workers = 0
checkpoint_seconds = 60
work_dir = None
wandb = dict(enabled=True, project='mmseg_iaffinity', entity=None, group=None, name=None, tags=[])
