# voc_vgg16.py at a size that two cores can train. It changes the backbone, sizes and lengths, and
# the backbone's own rates. docs/method.md says what it shows.
_base_ = ['voc_vgg16.py']

pretrained = dict(_delete_=True, lite='package://efficientnet-lite0')
view = dict(max_side=320)
workers = 0
checkpoint_seconds = 60


def _on_lite(rate: float, model: dict | None = None, **backbone: float) -> dict:
    """A network on Lite0, which learns at `rate` times the rate of the layers above it."""
    lite = dict(_delete_=True, type='EfficientNetLite', frozen_stages=3, **backbone)
    return dict(
        weights='lite',
        model=dict(backbone=lite, mean=(127, 127, 127), std=(128, 128, 128), **model or {}),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=dict(backbone=dict(lr_mult=rate)))),
    )


_top = dict(top=True, dropout=0.5)
classifier = dict(_on_lite(0.1, **_top), epochs=3)
# PSA takes the root of VGG16's maps alone, and not of those of its batch-normalised backbone.
seeds = dict(scales=[1.5], square_root=False)
unary = dict(_on_lite(0.25, **_top), iterations=600)
confidence = dict(
    _on_lite(0.025, dict(channels=256), **_top),
    iterations=600,
    param_scheduler=dict(step_size=450),
)
pairwise = dict(
    _on_lite(0.01, dict(guidance=dict(channels=32)), num_stages=5),
    iterations=300,
)
psa = dict(_on_lite(0.1), iterations=300)
em = dict(steps=3)

_base_.classifier.pipeline[1].crop_size = (224, 224)
_base_.unary.pipeline[1].crop_size = (192, 192)
_base_.pairwise.pipeline[1].crop_size = (192, 192)
_base_.psa.pipeline[1].crop_size = (192, 192)
del _on_lite, _top
