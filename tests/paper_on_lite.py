# The paper's networks on a light backbone, for the tests that need not wait for a VGG16.
_base_ = ['voc_vgg16']

pretrained = dict(_delete_=True, lite='auto')
view = dict(max_side=320)
workers = 0
checkpoint_seconds = 60


def _on_lite(rates: dict, model: dict | None = None, **backbone: float) -> dict:
    """A network on Lite1. `rates` multiply the paper's rate, for the parts that they name."""
    lite = {'_delete_': True, 'type': 'EfficientNetLite', 'frozen_stages': 3, **backbone}
    keys = {part: dict(lr_mult=rate) for part, rate in rates.items()}
    return dict(
        weights='lite',
        model=dict(backbone=lite, **model or {}),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=keys)),
    )


classifier = dict(_on_lite({'backbone': 0.1}, top=True, dropout=0.5), epochs=3)
# PSA takes the root of VGG16's maps alone, and not of those of its batch-normalised backbone.
seeds = dict(scales=[1.5], square_root=False)

# Lite1 has no fc6 and fc7, and its top is too coarse alone. A linear head on it cannot fit its
# labels, and the objects shrink at each step. So one new layer reads the top and the middle.
_head = dict(
    in_index=[2, 4],
    input_transform='resize_concat',
    num_convs=1,
    kernel_size=1,
    channels=256,
    norm_cfg=dict(type='BN'),
    init_cfg=dict(type='Normal', layer='Conv2d', std=0.01),  # as DeepLab's new layers
)
_lite = dict(top=True, dropout=0.2, frozen_stages=5)
_rates = {'backbone': 0.25, 'decode_head.convs': 40, 'conv_seg.weight': 40}
unary = dict(_on_lite(_rates, dict(decode_head=_head), **_lite), iterations=500)
# The top sees all of a small image from each cell, so alone it cannot tell superpixels apart.
confidence = dict(
    _on_lite({'backbone': 0.025}, dict(channels=256, in_index=[2, 4]), **_lite),
    iterations=600,
    param_scheduler=dict(step_size=450),
)
pairwise = dict(
    _on_lite({'backbone': 0.01}, dict(guidance=dict(channels=32)), num_stages=5), iterations=240
)
psa = dict(_on_lite({'backbone': 0.1}), iterations=240)
em = dict(steps=2)

_base_.classifier.pipeline[1].crop_size = (224, 224)
_base_.unary.pipeline[1].crop_size = (192, 192)
_base_.pairwise.pipeline[1].crop_size = (192, 192)
_base_.psa.pipeline[1].crop_size = (192, 192)
del _on_lite, _head, _lite, _rates
