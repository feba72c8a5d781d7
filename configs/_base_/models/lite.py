# Small heads on a frozen backbone, whose features are computed once. Heads ask for its levels by
# stride, so `features.model.backbone` is all that names it: see docs/extending.md.
view = dict(size=(320, 320), score_stride=4, label_stride=4)
pretrained = dict(lite='auto')  # the backbone's own: here, package://efficientnet-lite0

features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
classifier = dict(model=dict(type='CAMClassifier', centre=True))
seeds = dict(type='CAMSeeds', foreground=0.3, background=0.25, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='UnaryNetwork',
        decode_head=dict(type='LightHead', strides=[16, 32], channels=128),
        loss_scale=2,
    ),
)
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', strides=[16, 32], purity=0.8),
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
)

# The baseline, for em.method='psa'. It sees the same levels as our guidance network.
psa = dict(
    model=dict(
        type='PSANetwork',
        strides=[[8], ['image', 4], [16, 32]],
        channels=[32, 16, 64],
        out_channels=32,
        radius=5,
    ),
)
# The powers were chosen on train, for these CAMs and without a CRF.
random_walk = dict(type='RandomWalk', alphas=(2, 8), background_alpha=6, beta=8, steps=256)
