# Sizeable objects on a background, on DINOv2's tokens. See docs/recipes.md.


def _adamw(lr: float, weight_decay: float, warm_start: bool) -> dict:
    optimizer = dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
    return dict(
        optim_wrapper=dict(optimizer=optimizer),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=warm_start,
    )


em = dict(steps=3, predicted_tags=True, few_images=400, seed_share=0.3)
# New images are seen at the area of 448 x 448, or enlarged by 1.3 if that is less.
view = dict(size=(224, 224), score_stride=4, label_stride=4, test_scale=2, test_zoom=1.3)
# 'auto' is the backbone's own weights, at a pinned revision.
pretrained = dict(dinov2='auto')
features = dict(
    weights='dinov2',
    # These blocks stand for strides 8, 16 and 32. The last knows the classes, the others the edges.
    model=dict(type='FeatureEncoder', backbone=dict(type='DINOv2', out_indices=[1, 5, 11])),
)
superpixels = dict(type='Felzenszwalb', shrink=2, scale=30, sigma=0.4, min_size=25)

classifier = dict(  # it tags new images
    model=dict(type='CAMClassifier', centre=True),
    iterations=1000,
    batch_size=128,
    **_adamw(lr=1e-2, weight_decay=3, warm_start=True),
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
        power=8,
        anchors=32,
        small=0.03,
        robust=0.3,
    ),
    iterations=600,
    most_epochs=48,
    batch_size=96,
    **_adamw(lr=6e-3, weight_decay=0.05, warm_start=False),
)
mining = dict(type='RegionVoting', threshold=0.6, background=0.45, rounds=2, lift=1, sharpness=15)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(
            type='LightGuidance', strides=[['image'], [8, 16]], channels=16, activation='abs'
        ),
        shared_gates=True,
        gates='softmax',
        initial_bias=-1,
        spread=3,
        merge='mean',
        propagate='probabilities',
        passes=2,
        predict_passes=3,
        smoothness=0.1,
        jitter=0.02,
        dice=3,
    ),
    iterations=600,
    batch_size=4,
    **_adamw(lr=1e-2, weight_decay=0.01, warm_start=True),
)
del _adamw
