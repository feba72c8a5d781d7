# Table 2 of the paper: DeepLab v2 as the unary. It needs a GPU.
# Ours: the classifier and the SPN's encoder stay VGG16, so the seeds are those of Table 1.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/paper.py']

# ImageNet weights. DeepLab v2's usual ones were trained on COCO's masks.
pretrained = dict(resnet101='open-mmlab://resnet101_v1c')
_resnet = dict(
    _delete_=True,
    type='ResNetV1c',
    depth=101,
    strides=(1, 2, 1, 1),
    dilations=(1, 1, 2, 4),
    contract_dilation=True,  # or the first block of each dilated stage would see too far
    out_indices=(3,),
    norm_cfg=dict(type='BN', requires_grad=False),
    norm_eval=True,
)
_std = (58.395, 57.12, 57.375)
_head_rates = {f'conv_seg.{i}.bias': dict(lr_mult=20, decay_mult=0) for i in range(4)}

unary = dict(
    weights='resnet101',
    model=dict(
        backbone=dict(_resnet),
        std=_std,
        decode_head=dict(_delete_=True, type='DeepLabV2Head'),
    ),
    optim_wrapper=dict(
        paramwise_cfg=dict(
            custom_keys=dict(_delete_=True, conv_seg=dict(lr_mult=10), **_head_rates)
        ),
    ),
)
confidence = dict(weights='resnet101', model=dict(backbone=dict(_resnet), std=_std))
del _resnet, _std, _head_rates
