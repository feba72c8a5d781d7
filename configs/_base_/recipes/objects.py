# Sizeable objects on a background: the plus recipe, made quicker. See docs/plus.md.
_base_ = ['shared.py']

em = dict(steps=2, few_images=500)
superpixels = dict(scale=30, sigma=0.4, min_size=25)
classifier = dict(iterations=1000)
unary = dict(
    model=dict(type='WalkingUnary', decode_head=dict(channels=384, num_convs=1), cells=16),
    batch_size=96,
    optim_wrapper=dict(optimizer=dict(lr=6e-3)),
)
pairwise = dict(iterations=250)
