# The paper's networks on ResNet-50, whose weights come from the Hugging Face hub. The unary is
# DeepLab v2. It needs a GPU, and has never run on one.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']


def _on_resnet(backbone: dict, model: dict, rates: dict, share: float = 1) -> dict:
    """`rates` are those of new layers, and `share` is the backbone's in voc_vgg16.py."""
    frozen_norm = dict(norm_cfg=dict(type='BN', requires_grad=False), norm_eval=True)
    resnet = dict(_delete_=True, type='ResNetDilated', depth=50, **frozen_norm)
    # The hub's filters have ten times the L2 norm of those that the paper's rates are for. Under
    # batch norm, SGD then turns them a hundredth as fast. Other weights may need other rates.
    rates = dict(rates, backbone=dict(lr_mult=100 * share, decay_mult=0.01))
    return dict(
        weights='resnet',
        model=dict(backbone=resnet | backbone, std=(58.395, 57.12, 57.375), **model),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=rates)),
    )


pretrained = dict(_delete_=True, resnet='auto')  # each backbone's own, at a pinned revision
_stride_8 = dict(strides=(1, 2, 1, 1), dilations=(1, 1, 2, 4), out_indices=(3,))
_stride_16 = dict(strides=(1, 2, 2, 1), dilations=(1, 1, 1, 2), out_indices=(3,))
_every_level = dict(strides=(1, 2, 2, 2), dilations=(1, 1, 1, 1), out_indices=(0, 1, 2, 3))
_head = dict(_delete_=True, type='DeepLabV2Head')
_head_rates = {f'conv_seg.{i}.bias': dict(lr_mult=20, decay_mult=0) for i in range(4)}
_head_rates |= dict(_delete_=True, conv_seg=dict(lr_mult=10))

classifier = _on_resnet(_stride_16, {}, {})
# PSA takes the root of VGG16's maps alone, and not of those of its batch-normalised backbone.
seeds = dict(square_root=False, foreground=0.2755, background=0.077)
unary = _on_resnet(_stride_8, dict(decode_head=_head), _head_rates)
confidence = _on_resnet(_stride_8, {}, {})
pairwise = _on_resnet(_every_level, {}, {}, share=0.01)
psa = _on_resnet(dict(_stride_8, out_indices=(1, 2, 3)), {}, {}, share=0.1)
del _on_resnet, _stride_8, _stride_16, _every_level, _head, _head_rates
