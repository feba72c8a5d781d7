# What we add to the paper's method. docs/plus.md says what each idea is worth.
_base_ = ['lite.py']

em = dict(steps=3, predicted_tags=True)
seeds = dict(type='AffinitySeeds', foreground=0.5, background=0.4)
unary = dict(
    model=dict(decode_head=dict(kernel_size=1, feature_dropout=0.5)),
    iterations=300,
    batch_size=32,
    optim_wrapper=dict(optimizer=dict(lr=3e-3)),
)
