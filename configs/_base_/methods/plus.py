# What we add to the paper's method. docs/recipes.md says what each idea is worth.
_base_ = ['../schedules/lite.py']

em = dict(steps=3, predicted_tags=True)
view = dict(test_scale=1.1)
seeds = dict(type='AffinitySeeds', foreground=0.5, background=0.4)
unary = dict(
    model=dict(decode_head=dict(kernel_size=1, feature_dropout=0.4), cells=32),
    iterations=500,
    batch_size=48,
    optim_wrapper=dict(optimizer=dict(lr=3e-3)),
    warm_start=False,
)
mining = dict(type='RegionVoting', threshold=0.55, background=0.35, rounds=8)
pairwise = dict(
    model=dict(
        # The deepest level is left out: with it, the gates learn the unary's own halos.
        guidance=dict(strides=[['image', 4], [8], [16]]),
        propagate='probabilities',
        jitter=0.05,
        # From the default, probabilities blur so much that the gates may flee to the identity.
        initial_bias=0,
    ),
)
