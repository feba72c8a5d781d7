# Small heads on a frozen EfficientNet-Lite0, whose features are computed once.
view = dict(size=(320, 320), score_stride=4, label_stride=4)
pretrained = dict(lite='package://efficientnet-lite0')

# Levels: 0 the image and 1 at stride 4, 2 at stride 8, 3 and 4 at stride 16, 5 the pooled top.
features = dict(
    weights='lite',
    model=dict(
        type='FeatureEncoder',
        backbone=dict(type='EfficientNetLite', arch='lite0', pooled_top=True),
        mean=(127, 127, 127),
        std=(128, 128, 128),
    ),
)
classifier = dict(
    weights='lite',
    model=dict(
        type='CAMClassifier',
        backbone=dict(type='EfficientNetLiteTop', in_channels=320, in_index=4),
        in_channels=1280,
        pooled_index=5,
        centre=True,
    ),
)
seeds = dict(type='CAMSeeds', foreground=0.3, background=0.25, scales=[1], flip=False)
unary = dict(
    model=dict(
        type='UnaryNetwork',
        decode_head=dict(type='LightHead', in_index=[3, 4], in_channels=[112, 320], channels=128),
        loss_scale=2,
    ),
)
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', in_index=[3, 4], in_channels=432, purity=0.8),
)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(
            type='LightGuidance',
            in_index=[[0, 1], [2], [3, 4]],
            in_channels=[27, 40, 432],
            channels=16,
        ),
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
        in_index=[[2], [0, 1], [3, 4]],
        in_channels=[40, 27, 432],
        channels=[32, 16, 64],
        out_channels=32,
        radius=5,
    ),
)
# The powers were chosen on train, for these CAMs and without a CRF.
random_walk = dict(type='RandomWalk', alphas=(2, 8), background_alpha=6, beta=8, steps=256)
