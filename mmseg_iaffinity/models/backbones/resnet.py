"""A ResNet that is dilated without changing what its pretrained filters see."""

from typing import Any

from mmseg.models import ResNet
from mmseg.models.backbones.resnet import BasicBlock
from mmseg.registry import MODELS

HUB_WEIGHTS = {
    18: 'hf://timm/resnet18.a1_in1k@491b427b45c94c7fb0e78b5474cc919aff584bbf',
    50: 'hf://timm/resnet50.a1_in1k@767268603ca0cb0bfe326fa87277f19c419566ef',
}


def resnet_weights(config: dict[str, Any]) -> str | None:
    """The weights that suit one of mmseg's ResNets, or ours."""
    kind, depth = config.get('type'), config.get('depth')
    if kind not in ('ResNet', 'ResNetV1c', 'ResNetDilated') or depth not in (18, 50, 101):
        return None
    deep_stem = kind == 'ResNetV1c' or config.get('deep_stem')
    return f'open-mmlab://resnet{depth}_v1c' if deep_stem else HUB_WEIGHTS.get(depth)


@MODELS.register_module()
class ResNetDilated(ResNet):
    """mmseg's `ResNet`, whose features equal the plain network's at the positions they share.

    For depth 50 and more, `contract_dilation=True` is all that this takes. In the blocks of depths
    18 and 34, mmseg also leaves the second convolution undilated.
    """

    def __init__(self, contract_dilation: bool = True, **kwargs: Any) -> None:
        super().__init__(contract_dilation=contract_dilation, **kwargs)
        for name, dilation in zip(self.res_layers, self.dilations):
            for block in getattr(self, name):
                if isinstance(block, BasicBlock):
                    block.conv2.dilation = block.conv2.padding = dilation, dilation
