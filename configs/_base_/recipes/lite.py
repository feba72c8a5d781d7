# The paper's loop, with small heads on a frozen backbone whose features are computed once.
# docs/method.md lists each way in which it departs. Heads ask for the backbone's levels by stride,
# so `features.model.backbone` is all that names it: see docs/extending.md.


def _adamw(iterations: int, batch_size: int, lr: float, weight_decay: float) -> dict:
    optimizer = dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
    return dict(
        iterations=iterations,
        batch_size=batch_size,
        optim_wrapper=dict(optimizer=optimizer),
        param_scheduler=dict(type='PolyLR', power=0.9),
    )


view = dict(size=(320, 320), score_stride=4, label_stride=4)
pretrained = dict(lite='auto')  # the backbone's own, at a pinned revision
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
superpixels = dict(type='Felzenszwalb', scale=100, sigma=0.8, min_size=100)

classifier = dict(model=dict(type='CAMClassifier', centre=True), **_adamw(2000, 128, 1e-2, 3))
seeds = dict(type='CAMSeeds', foreground=0.3, background=0.25, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='UnaryNetwork',
        decode_head=dict(type='LightHead', strides=[16, 32], channels=128),
        loss_scale=2,
    ),
    **_adamw(500, 16, 2e-3, 0.05),
)
mining = dict(type='RegionMining', threshold=0.7)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(type='LightGuidance', strides=[['image', 4], [8], [16, 32]], channels=16),
        shared_gates=True,
        gates='softmax',
        initial_bias=-1,
        spread=3,
        merge='mean',
        propagate='logits',
        passes=2,
        smoothness=1,  # at a tenth of this, its ablation shows nothing
        jitter=0.02,  # so the SPN has work to do even on the unary's own labels
    ),
    **_adamw(400, 4, 1e-2, 0.01),
)
del _adamw
