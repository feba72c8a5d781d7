# An example: any of mmseg's backbones and decode heads can be the unary. It needs a GPU.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']

pretrained = dict(resnet18='open-mmlab://resnet18_v1c')
unary = dict(
    weights='resnet18',
    model=dict(
        _delete_=True,
        type='UnaryNetwork',
        backbone=dict(
            type='ResNetDilated',
            depth=18,
            deep_stem=True,
            strides=(1, 2, 1, 1),
            dilations=(1, 1, 2, 4),
        ),
        decode_head=dict(type='PSPHead', channels=128, norm_cfg=dict(type='BN')),
    ),
)
