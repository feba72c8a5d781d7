# The findings recipe as it first was, and still is where enough images have no finding.
_base_ = ['shared.py']


def _network(iterations: int, head: dict, **model: object) -> dict:
    head = dict(type='PyramidHead', strides=['image', 4, 8, 16, 32], channels=24, **head)
    return dict(
        model=dict(decode_head=head, **model),
        iterations=iterations,
        batch_size=8,
        balance=0.7,
        optim_wrapper=dict(optimizer=dict(type='AdamW', lr=6e-3, weight_decay=0.05, fused=True)),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=False,
    )


em = dict(steps=2, predicted_tags=False)
# A speck is a cell or two wide, so labels and losses are twice as fine as the scores.
view = dict(test_scale=None, label_stride=2)
classifier = dict(iterations=600)  # it only chooses among an image's tags
seeds = dict(
    _delete_=True,
    type='PaintedSeeds',
    region_share=0.5,
    network=_network(700, dict(feature_dropout=0.1), type='AnomalyNetwork', peak_weight=0.3),
)
unary = dict(
    _delete_=True, **_network(400, dict(contrast=True), type='FindingsNetwork', loss_scale=2)
)
mining = dict(_delete_=True, type='ColourVoting', threshold=0.55, region_share=0.35)
pairwise = dict(
    model=dict(
        guidance=dict(contrast=True),
        # Softmax gates start by blurring specks away, flee to the identity, and stay there.
        gates='signed',
        initial_bias=0.1,
        propagate='logits',
        jitter=0,
        dice=1.0,
        loss_scale=2,
        smoothness=0.01,
    ),
    iterations=250,
    balance=1.0,
    optim_wrapper=dict(optimizer=dict(lr=6e-3)),
)
del _network
