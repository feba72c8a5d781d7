"""VGG16, plain or as DeepLab-LargeFOV has it."""

from mmcv.cnn import VGG
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor, nn


@MODELS.register_module()
class VGG16(BaseModule):
    """The layers are numbered as in `open-mmlab://vgg16_caffe`.

    Args:
        fc_dilation: With None, the levels are conv3, conv4 and conv5, at strides 4, 8 and 16.
            With a number, the stride stays 8, and fc6 (at that dilation) and fc7 add a fourth
            level of 1024 channels.
        dropout: After fc6 and fc7.
    """

    def __init__(self, fc_dilation: int | None = 12, dropout: float = 0.5) -> None:
        super().__init__(init_cfg=dict(type='Kaiming', layer='Conv2d'))
        dilations = (1, 1, 1, 1, 2 if fc_dilation else 1)
        self.features = VGG(16, dilations=dilations, with_last_pool=False).features
        for index in 4, 9, 16, 23:
            self.features[index] = nn.MaxPool2d(3, 1 if fc_dilation and index == 23 else 2, 1)
        if fc_dilation:
            self.features.extend(
                [
                    nn.Sequential(nn.MaxPool2d(3, 1, 1), nn.AvgPool2d(3, 1, 1)),
                    nn.Conv2d(512, 1024, 3, padding=fc_dilation, dilation=fc_dilation),
                    nn.Sequential(nn.ReLU(inplace=True), nn.Dropout(dropout)),
                    nn.Conv2d(1024, 1024, 1),
                    nn.Sequential(nn.ReLU(inplace=True), nn.Dropout(dropout)),
                ]
            )

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        """`x` is (N, 3, H, W): RGB less its mean, and not divided."""
        levels = []
        for index, layer in enumerate(self.features):
            x = layer(x)
            if index in (15, 22, 29, 34):
                levels.append(x)
        return tuple(levels)
