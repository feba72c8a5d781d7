# The paper's networks on VGG16. "Ours" marks what the paper does not state.
view = dict(size=None, max_side=640, score_stride=4, label_stride=1)  # ours
# torchvision's weights. The paper's are Caffe's: pretrained.vgg16='open-mmlab://vgg16_caffe'.
pretrained = dict(vgg16='hf://timm/vgg16.tv_in1k@b8d8aa2dd860af9233c8c67385a8097fd6c35d3f')
features = None

classifier = dict(
    weights='vgg16',
    model=dict(
        type='CAMClassifier',
        backbone=dict(
            type='VGG16', fc_dilation=1, frozen_stages=2, channel_dropout=True, pool5=False
        ),
    ),
)
# PSA's background score (1 - m)^alpha equals m at these two values, for alpha = 4 and 32.
seeds = dict(
    type='CAMSeeds',
    foreground=0.2755,
    background=0.077,
    scales=[0.5, 1, 1.5, 2],
    flip=True,
    square_root=True,
)
unary = dict(  # DeepLab-LargeFOV
    weights='vgg16',
    model=dict(
        type='UnaryNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        decode_head=dict(type='FCNHead', num_convs=0, concat_input=False, dropout_ratio=0),
    ),
)
confidence = dict(  # ours: the unary's backbone, and the size of the head
    weights='vgg16',
    model=dict(
        type='RegionConfidenceNetwork',
        backbone=dict(type='VGG16', fc_dilation=12),
        channels=1024,
        dropout=0.5,
        purity=0.8,
        batch_norm=False,
    ),
)
pairwise = dict(
    weights='vgg16',
    model=dict(
        type='PairwiseNetwork',
        backbone=dict(type='VGG16', fc_dilation=None),
        guidance=dict(type='SkipGuidance', channels=64, sync_bn=True),  # ours
        shared_gates=False,
        gates='signed',
        merge='max',
        propagate='probabilities',
        passes=1,
        smoothness=1,  # on a mean over the gates, where the paper writes their sum
        soft_floor=True,  # ours
    ),
)

# The baseline, for em.method='psa', with PSA's settings but not its CRF.
psa = dict(
    weights='vgg16',
    model=dict(
        type='PSANetwork',
        backbone=dict(type='VGG16', fc_dilation=4, frozen_stages=2, pool5=False),
        strides=[[8], [16], [32]],
        channels=[64, 128, 256],
        out_channels=448,
        radius=5,
        sync_bn=True,
    ),
)
random_walk = dict(type='RandomWalk', alphas=(4, 32), background_alpha=16, beta=8, steps=256)
