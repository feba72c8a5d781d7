# Findings, which most images lack. See docs/recipes.md.


def _adamw(lr: float, weight_decay: float, warm_start: bool) -> dict:
    optimizer = dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
    return dict(
        optim_wrapper=dict(optimizer=optimizer),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=warm_start,
    )


def _network(iterations: int, head: dict, **model: object) -> dict:
    head = dict(type='PyramidHead', strides=['image', 4, 8, 16, 32], channels=24, **head)
    return dict(
        model=dict(decode_head=head, **model),
        iterations=iterations,
        batch_size=8,
        balance=0.7,
        **_adamw(lr=6e-3, weight_decay=0.05, warm_start=False),
    )


em = dict(steps=2, predicted_tags=False)
# A speck is a cell or two wide, so labels and losses are twice as fine as the scores.
view = dict(size=(320, 320), score_stride=4, label_stride=2, test_scale=None)
pretrained = dict(lite='auto', dinov2='auto')  # each backbone's own, at a pinned revision
features = dict(
    weights='lite', model=dict(type='FeatureEncoder', backbone=dict(type='EfficientNetLite'))
)
# The fine backbone finds specks, and this one how far a large finding reaches. It only makes seeds.
second_features = dict(
    weights='dinov2',
    model=dict(type='FeatureEncoder', backbone=dict(type='DINOv2', out_indices=[8, 11])),
)
superpixels = dict(type='Felzenszwalb', shrink=2, scale=70, sigma=0.5, min_size=20)

classifier = dict(  # it only chooses among an image's tags
    model=dict(type='CAMClassifier', centre=True),
    iterations=600,
    batch_size=128,
    **_adamw(lr=1e-2, weight_decay=3, warm_start=True),
)
seeds = dict(
    type='PaintedSeeds',
    region_share=0.5,
    extent_view=(224, 224),
    network=_network(700, dict(feature_dropout=0.1), type='AnomalyNetwork', peak_weight=0.3),
    # Given few images without findings, the network would know them by heart, and a speck of
    # anything else would tell it the tags. So vary them, and ask for more cells.
    few_clean=dict(vary=True, network=dict(model=dict(peak_share=0.005))),
)
unary = _network(400, dict(contrast=True), type='FindingsNetwork', loss_scale=2)
mining = dict(type='ColourVoting', threshold=0.55, region_share=0.35)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(
            type='LightGuidance', strides=[['image', 4], [8], [16]], channels=16, contrast=True
        ),
        shared_gates=True,
        # Softmax gates start by blurring specks away, and the SPN then learns to copy its input.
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
    balance=1.0,
    **_adamw(lr=6e-3, weight_decay=0.01, warm_start=True),
)
