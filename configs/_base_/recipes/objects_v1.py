# The objects recipe on EfficientNet-Lite0, as it first was. `recipe=objects_v1` brings it back.
_base_ = ['shared.py']

em = dict(few_images=400)
view = dict(size=(256, 256), test_scale=1.375)  # new images are seen at the area of 352 x 352
superpixels = dict(scale=30, sigma=0.4, min_size=25)
classifier = dict(iterations=1000)
unary = dict(
    model=dict(
        type='WalkingUnary', decode_head=dict(channels=384, num_convs=1), cells=16, boldness=0.5
    ),
    iterations=300,
    batch_size=96,
    optim_wrapper=dict(optimizer=dict(lr=6e-3)),
)
pairwise = dict(model=dict(guidance=dict(activation='abs')), iterations=150)
