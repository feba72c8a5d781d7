# voc_resnet101.py with every network on ResNet-50, whose weights come from the Hugging Face hub.
# It needs a GPU, and has never run on one.
_base_ = ['voc_resnet101.py']

pretrained = dict(_delete_=True, resnet='auto')  # each backbone's own, at a pinned revision


def _on_resnet(strides: tuple, dilations: tuple, out_indices: tuple, rate: float = 1) -> dict:
    """`rate` is the backbone's share of the network's learning rate in voc_resnet101.py."""
    backbone = dict(
        _delete_=True,
        type='ResNetDilated',
        depth=50,
        strides=strides,
        dilations=dilations,
        out_indices=out_indices,
        norm_cfg=dict(type='BN', requires_grad=False),
        norm_eval=True,
    )
    # The hub's filters are about ten times as long as those that the paper's rates are for. Under
    # batch norm, SGD then turns them a hundredth as fast. Other weights may need other rates.
    keys = dict(backbone=dict(lr_mult=100 * rate, decay_mult=0.01))
    return dict(
        weights='resnet',
        model=dict(backbone=backbone, std=(58.395, 57.12, 57.375)),
        optim_wrapper=dict(paramwise_cfg=dict(custom_keys=keys)),
    )


classifier = _on_resnet((1, 2, 2, 1), (1, 1, 1, 2), (3,))
# PSA takes the root of VGG16's maps alone, and not of those of its batch-normalised backbone.
seeds = dict(square_root=False)
unary = _on_resnet((1, 2, 1, 1), (1, 1, 2, 4), (3,))
confidence = _on_resnet((1, 2, 1, 1), (1, 1, 2, 4), (3,))
pairwise = _on_resnet((1, 2, 2, 2), (1, 1, 1, 1), (0, 1, 2, 3), rate=0.01)
psa = _on_resnet((1, 2, 1, 1), (1, 1, 2, 4), (1, 2, 3), rate=0.1)
del _on_resnet
