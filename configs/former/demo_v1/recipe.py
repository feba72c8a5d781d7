# The demo recipe as `recipe=demo_v1` has it. This file is frozen.
view = dict(size=(192, 192), score_stride=4, label_stride=4)
pretrained = dict(lite='auto')
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
classifier = dict(
    model=dict(type='CAMClassifier', centre=True),
    iterations=300,
    batch_size=64,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=3, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
seeds = dict(type='CAMSeeds', foreground=0.6, background=0.5, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='UnaryNetwork',
        decode_head=dict(type='LightHead', strides=[16, 32], channels=128),
        loss_scale=2,
    ),
    iterations=150,
    batch_size=16,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.002, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', strides=[16, 32], purity=0.8),
    iterations=100,
    batch_size=16,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.002, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
    warm_start=True,
)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(type='LightGuidance', strides=[['image', 4], [8], [16, 32]], channels=16),
        shared_gates=True,
        gates='softmax',
        merge='mean',
        propagate='logits',
        passes=2,
        smoothness=0.1,
    ),
    iterations=150,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.01, weight_decay=0.01, fused=True)),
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
custom_imports = dict(imports=['mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'])
default_scope = 'mmseg'
em = dict(
    steps=3, method=dict(type='iaffinity'), mining=True, affinity=True, pairwise_on_seeds=False
)
superpixels = dict(type='Felzenszwalb', scale=100, sigma=0.8, min_size=30)
mining = dict(type='RegionMining', threshold=0.7)
seeds_from = None
seed = 0
schedule_scale = 1.0
amp = False
cudnn_benchmark = True
workers = 0
checkpoint_seconds = 60
work_dir = None
wandb = dict(enabled=True, project='mmseg_iaffinity', entity=None, group=None, name=None, tags=[])
