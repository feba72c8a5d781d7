# voc_resnet50.py at a size that two cores can train. See docs/method.md.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']


def _on_resnet(backbone: dict, model: dict, rates: dict, share: float = 1) -> dict:
    """`rates` are those of new layers, and `share` is the backbone's in voc_vgg16.py."""
    frozen_norm = dict(norm_cfg=dict(type='BN', requires_grad=False), norm_eval=True)
    resnet = dict(_delete_=True, type='ResNetDilated', depth=18, frozen_stages=2, **frozen_norm)
    # The hub's filters have ten times the L2 norm of those that the paper's rates are for. Under
    # batch norm, SGD then turns them a hundredth as fast. Other weights may need other rates.
    rates = dict(rates, backbone=dict(lr_mult=100 * share, decay_mult=0.01))
    return dict(
        weights='resnet',
        model=dict(backbone=resnet | backbone, std=(58.395, 57.12, 57.375), **model),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=rates)),
    )


em = dict(steps=4, few_images=800)
view = dict(max_side=320)
workers = 0
checkpoint_seconds = 60

pretrained = dict(_delete_=True, resnet='auto')  # each backbone's own, at a pinned revision
_stride_8 = dict(strides=(1, 2, 1, 1), dilations=(1, 1, 2, 4), out_indices=(3,))
_stride_16 = dict(strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2), out_indices=(3,))
_every_level = dict(strides=(1, 2, 2, 2), dilations=(1, 1, 1, 1), out_indices=(0, 1, 2, 3))
# A crop is 12 cells wide, and a tap that reaches beyond it would never be trained.
_head = dict(_delete_=True, type='DeepLabV2Head', dilations=(1, 2, 4, 6))
_head_rates = {f'conv_seg.{i}.bias': dict(lr_mult=20, decay_mult=0) for i in range(4)}
_head_rates |= dict(_delete_=True, conv_seg=dict(lr_mult=10))

# New layers start at random, and need higher rates to settle in so few iterations.
classifier = dict(_on_resnet(_stride_16, {}, {'fc.weight': dict(lr_mult=50)}), epochs=4)
# Without the smallest scale the maps are narrower, so the thresholds are lower.
seeds = dict(scales=[0.75, 1.25], flip=False, square_root=False, foreground=0.2, background=0.05)
unary = dict(_on_resnet(_stride_16, dict(decode_head=_head), _head_rates), iterations=1600)
confidence = dict(
    _on_resnet(
        # Batches of two images shake the unary's features, and this schedule cannot mend them.
        dict(_stride_16, frozen_stages=4),
        {},
        {'layers.0.weight': dict(lr_mult=30), 'layers.3.weight': dict(lr_mult=30)},
    ),
    iterations=1200,
    param_scheduler=dict(step_size=800),
)
pairwise = dict(
    _on_resnet(_every_level, dict(guidance=dict(channels=32)), {}, share=0.01),
    iterations=600,
    batch_size=4,
)
psa = dict(
    _on_resnet(dict(_stride_8, out_indices=(1, 2, 3)), {}, {}, share=0.1),
    iterations=600,
    batch_size=4,
)

_base_.classifier.pipeline[1].crop_size = (192, 192)
_base_.unary.pipeline[1].crop_size = (192, 192)
_base_.pairwise.pipeline[1].crop_size = (192, 192)
_base_.psa.pipeline[1].crop_size = (192, 192)
del _on_resnet, _stride_8, _stride_16, _every_level, _head, _head_rates
