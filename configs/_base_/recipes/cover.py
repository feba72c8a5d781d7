# Every pixel is one of its image's tags, and there is no background. See docs/recipes.md.


def _adamw(lr: float, weight_decay: float, warm_start: bool) -> dict:
    optimizer = dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
    return dict(
        optim_wrapper=dict(optimizer=optimizer),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=warm_start,
    )


def _network(strides: list, feature_dropout: float, iterations: int) -> dict:
    head = dict(type='PyramidHead', strides=strides, channels=48, feature_dropout=feature_dropout)
    return dict(
        model=dict(type='CoverNetwork', decode_head=head),
        iterations=iterations,
        batch_size=12,
        balance=0.5,
        **_adamw(lr=4e-3, weight_decay=0.05, warm_start=False),
    )


em = dict(steps=2, predicted_tags=True)
view = dict(size=(308, 308), score_stride=4, label_stride=4, test_scale=1.0)
pretrained = dict(dinov2='auto')  # the backbone's own, at a pinned revision
features = dict(
    weights='dinov2',
    # These blocks stand for strides 8, 16 and 32.
    model=dict(type='FeatureEncoder', backbone=dict(type='DINOv2', out_indices=[1, 5, 11])),
)
superpixels = dict(type='Felzenszwalb', shrink=2, scale=70, sigma=0.5, min_size=20)
# Cover learns well from tags, and at full weight the quirks of a few masks would lead it astray.
from_masks = dict(weight=0.25)

classifier = dict(  # it tags new images
    model=dict(type='CAMClassifier', centre=True),
    iterations=600,
    batch_size=128,
    **_adamw(lr=1e-2, weight_decay=3, warm_start=True),
)
# Only the rare sets of tags tell classes apart that mostly occur together, so they are drawn more.
_start = dict(_network([8, 'image', 16, 32], 0.1, 600), balance_sets=0.5)
_start['model']['least_share'] = 0.08  # with less, a class that is in every tile takes the others
seeds = dict(type='CoverSeeds', network=_start, starts=2)
unary = _network([8, 'image', 16, 32], 0.3, 500)
mining = dict(type='CoverVoting', region_share=1.0)
pairwise = dict(
    model=dict(
        type='PairwiseNetwork',
        guidance=dict(type='LightGuidance', strides=[['image'], [8, 16]], channels=16),
        shared_gates=True,
        gates='softmax',
        initial_bias=-1,
        spread=3,
        merge='mean',
        propagate='probabilities',
        passes=2,
        smoothness=0.1,
        jitter=0.01,
    ),
    iterations=250,
    batch_size=4,
    **_adamw(lr=6e-3, weight_decay=0.01, warm_start=True),
)
