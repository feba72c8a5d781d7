# Every pixel is one of its image's tags, and there is no background.
_base_ = ['shared.py']


def _network(strides: list, feature_dropout: float, iterations: int) -> dict:
    head = dict(type='PyramidHead', strides=strides, channels=48, feature_dropout=feature_dropout)
    return dict(
        model=dict(type='CoverNetwork', decode_head=head),
        iterations=iterations,
        batch_size=12,
        balance=0.5,
        optim_wrapper=dict(optimizer=dict(type='AdamW', lr=4e-3, weight_decay=0.05, fused=True)),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=False,
    )


em = dict(steps=2, predicted_tags=False)
view = dict(test_scale=1.0)
# Cover learns well from tags, and at full weight the quirks of a few masks would lead it astray.
from_masks = dict(weight=0.25)
# The deepest level sees too far to learn from tags where a road ends, but it knows classes best.
seeds = dict(_delete_=True, type='CoverSeeds', network=_network([8, 'image', 4, 16], 0.1, 800))
unary = dict(_delete_=True, **_network([8, 'image', 4, 16, 32], 0.3, 500))
mining = dict(_delete_=True, type='CoverVoting', region_share=1.0)
pairwise = dict(
    # On a unary this fine, softmax gates flee to the identity and stay there.
    model=dict(gates='signed', initial_bias=0.15, jitter=0.01),
    iterations=250,
    optim_wrapper=dict(optimizer=dict(lr=6e-3)),
)
del _network
