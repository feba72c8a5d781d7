# voc_vgg16.py at a size that two cores can train. It changes only the sizes of images, the lengths,
# the frozen stages and the stride. See docs/method.md.
_base_ = ['voc_vgg16.py']

view = dict(max_side=256)
em = dict(steps=2, few_images=400)
workers = 0

# A cell covers four times as much of an image as at full size, so fc6 reaches 3 cells and not 12,
# and nothing is pooled before it.
_large_fov = dict(stride=16, fc_dilation=3, pool5=False)
classifier = dict(model=dict(backbone=dict(stride=16, frozen_stages=4)), epochs=3)
seeds = dict(scales=[1.25], flip=False)
unary = dict(model=dict(backbone=dict(_large_fov, frozen_stages=4)), iterations=900)
confidence = dict(
    model=dict(backbone=dict(_large_fov, frozen_stages=5)),
    iterations=600,
    param_scheduler=dict(step_size=450),
)
pairwise = dict(model=dict(backbone=dict(frozen_stages=5)), iterations=450)
psa = dict(model=dict(backbone=dict(frozen_stages=5)), iterations=160)

_base_.classifier.pipeline[0].ratio_range = (0.75, 1.0)
_base_.classifier.pipeline[1].crop_size = (192, 192)
_base_.unary.pipeline[0].ratio_range = (0.75, 1.25)
_base_.unary.pipeline[1].crop_size = (160, 160)
_base_.pairwise.pipeline[1].crop_size = (128, 128)
_base_.psa.pipeline[1].crop_size = (128, 128)
del _large_fov
