# The paper's loop on cached features, with our additions. docs/recipes.md says what each is worth.
_base_ = ['../runtime.py', '../models/lite_optional.py']


def _adamw(lr: float, weight_decay: float, warm_start: bool) -> dict:
    optimizer = dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
    return dict(
        optim_wrapper=dict(optimizer=optimizer),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=warm_start,
    )


em = dict(steps=3, predicted_tags=True)
view = dict(size=(320, 320), score_stride=4, label_stride=4, test_scale=1.1)
pretrained = dict(lite='auto')  # the backbone's own: here, package://efficientnet-lite0
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)

classifier = dict(  # it makes the seeds, and tags new images
    model=dict(type='CAMClassifier', centre=True),
    iterations=2000,
    batch_size=128,
    **_adamw(lr=1e-2, weight_decay=3, warm_start=True),
)
seeds = dict(type='AffinitySeeds', foreground=0.5, background=0.4, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='UnaryNetwork',
        decode_head=dict(
            type='LightHead', strides=[16, 32], channels=128, kernel_size=1, feature_dropout=0.4
        ),
        loss_scale=2,
        cells=32,
    ),
    iterations=500,
    batch_size=48,
    **_adamw(lr=3e-3, weight_decay=0.05, warm_start=False),
)
mining = dict(type='RegionVoting', threshold=0.55, background=0.35, rounds=8)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        # The deepest level is left out: with it, the gates learn the unary's own halos.
        guidance=dict(type='LightGuidance', strides=[['image', 4], [8], [16]], channels=16),
        shared_gates=True,
        gates='softmax',
        merge='mean',
        propagate='probabilities',
        passes=2,
        smoothness=0.1,
        jitter=0.05,
        # From the default, probabilities blur so much that the SPN may learn to copy its input.
        initial_bias=0,
    ),
    iterations=400,
    batch_size=4,
    **_adamw(lr=1e-2, weight_decay=0.01, warm_start=True),
)
del _adamw
