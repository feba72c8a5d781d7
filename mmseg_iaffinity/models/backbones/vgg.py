"""VGG16, plain or as DeepLab-LargeFOV has it."""

import torch
from mmcv.cnn import VGG
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor, nn

POOLS = 4, 9, 16, 23  # their places in `features`; each ends a stage
LEVELS = 15, 22, 29, 34
FC6, FC7 = 'features.31', 'features.33'
# Which of a 7x7 filter's taps, along one axis, go into each tap of a 3x3.
TAPS = (1, 1, 0, 0, 0, 0, 0), (0, 0, 1, 1, 1, 0, 0), (0, 0, 0, 0, 0, 1, 1)


@MODELS.register_module()
class VGG16(BaseModule):
    """The layers are numbered as in `open-mmlab://vgg16_caffe`.

    Args:
        fc_dilation: With None, the levels are conv3, conv4 and conv5, at strides 4, 8 and 16.
            With a number, fc6 (at that dilation) and fc7 add a fourth level of 1024 channels.
        dropout: After fc6 and fc7.
        frozen_stages: With 2, conv1 and conv2 do not learn.
        channel_dropout: Drop whole channels, as PSA does, and not single values.
        pool5: Keep DeepLab's two pooling layers before fc6. PSA's classifier skips them.
        stride: Of conv5, fc6 and fc7, with `fc_dilation`. At 16 they take a quarter of the work.
    """

    version = 2

    def __init__(
        self,
        fc_dilation: int | None = 12,
        dropout: float = 0.5,
        frozen_stages: int = -1,
        channel_dropout: bool = False,
        pool5: bool = True,
        stride: int = 8,
    ) -> None:
        super().__init__(init_cfg=dict(type='Kaiming', layer='Conv2d'))
        if not -1 <= frozen_stages <= 5:
            raise ValueError('frozen_stages must be from -1 to 5')
        if stride not in (8, 16):
            raise ValueError('stride must be 8 or 16')
        is_dilated = bool(fc_dilation) and stride == 8
        dilations = (1, 1, 1, 1, 2 if is_dilated else 1)
        self.features = VGG(16, dilations=dilations, with_last_pool=False).features
        for index in POOLS:
            self.features[index] = nn.MaxPool2d(3, 1 if is_dilated and index == 23 else 2, 1)
        strides = (4, 8, stride, stride) if fc_dilation else (4, 8, 16)
        self.feature_info = [
            dict(num_chs=channels, reduction=stride)
            for channels, stride in zip((256, 512, 512, 1024), strides)
        ]
        if frozen_stages > 0:
            self.features[: (*POOLS, None)[frozen_stages - 1]].requires_grad_(False)
        if fc_dilation:
            drop = nn.Dropout2d if channel_dropout else nn.Dropout
            # The average pads first: see `use_channels_last`.
            pools = nn.MaxPool2d(3, 1, 1), nn.ZeroPad2d(1), nn.AvgPool2d(3, 1)
            self.features.extend(
                [
                    nn.Sequential(*pools) if pool5 else nn.Identity(),
                    nn.Conv2d(512, 1024, 3, padding=fc_dilation, dilation=fc_dilation),
                    nn.Sequential(nn.ReLU(inplace=True), drop(dropout)),
                    nn.Conv2d(1024, 1024, 1),
                    nn.Sequential(nn.ReLU(inplace=True), drop(dropout)),
                ]
            )

    def convert_weights(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        """Thin torchvision's fc6 and fc7 to DeepLab's size: every fourth unit, and 3x3 for 7x7.

        DeepLab drops the other taps and inputs, which leaves fc7 an eighth of its output. Adding
        up the taps, and doubling the inputs that remain, keeps the variance of both layers.
        """
        fc6, fc7 = (weights.get(f'classifier.{number}.weight') for number in (0, 3))
        if FC6 not in dict(self.named_modules()):
            return {k: v for k, v in weights.items() if k.rpartition('.')[0] not in (FC6, FC7)}
        if fc6 is None or fc7 is None or (fc6.shape, fc7.shape) != ((4096, 25088), (4096, 4096)):
            return weights
        taps = torch.tensor(TAPS, dtype=fc6.dtype, device=fc6.device)
        return weights | {
            f'{FC6}.weight': taps @ fc6.view(4096, 512, 7, 7)[::4] @ taps.T,
            f'{FC6}.bias': weights['classifier.0.bias'][::4],
            f'{FC7}.weight': 2 * fc7[::4, ::4, None, None],
            f'{FC7}.bias': weights['classifier.3.bias'][::4],
        }

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        """`x` is (N, 3, H, W), in RGB and normalised as its weights expect."""
        levels = []
        for index, layer in enumerate(self.features):
            x = layer(x)
            if index in LEVELS:
                levels.append(x)
        return tuple(levels)
