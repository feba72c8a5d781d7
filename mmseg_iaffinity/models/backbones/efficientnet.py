"""EfficientNet-Lite at output stride 16, with its batch norm folded into the convolutions."""

import math
import re
from collections.abc import Sequence
from typing import Any

import torch.nn.functional as F
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_weights

from .pretrained import refuse_surplus

# Repeats, kernel, stride, expansion and channels of each stage of Lite0.
STAGES = [
    (1, 3, 1, 1, 16),
    (2, 3, 2, 6, 24),
    (2, 5, 2, 6, 40),
    (3, 3, 2, 6, 80),
    (3, 5, 1, 6, 112),
    (4, 5, 2, 6, 192),
    (1, 3, 1, 6, 320),
]
WIDTH_AND_DEPTH = {'lite0': (1.0, 1.0), 'lite1': (1.0, 1.1), 'lite2': (1.1, 1.2)}
LEVEL_STRIDES = {2: 4, 3: 8, 5: 16, 7: 16}  # by the stage that ends the level
TOP_CHANNELS = 1280


class _Conv(nn.Conv2d):
    """A convolution, its folded batch norm and ReLU6. `source` names the two in the weights."""

    def __init__(
        self,
        source: tuple[str, str],
        channels: tuple[int, int],
        kernel: int = 1,
        stride: int = 1,
        dilation: int = 1,
        groups: int = 1,
        linear: bool = False,
    ) -> None:
        # TensorFlow pads more after than before when it strides. The weights have learned that,
        # and even padding would shift their maps by half a cell.
        pad_after = stride == 2
        padding = 0 if pad_after else kernel // 2 * dilation
        super().__init__(*channels, kernel, stride, padding, dilation, groups)
        self.source, self.linear = source, linear
        self.extra = (kernel // 2 - 1, kernel // 2) * 2 if pad_after else None

    def forward(self, x: Tensor) -> Tensor:
        x = super().forward(F.pad(x, self.extra) if self.extra else x)
        return x if self.linear else F.relu6(x, inplace=True)


class _Block(nn.Sequential):
    residual = False

    def forward(self, x: Tensor) -> Tensor:
        out = super().forward(x)
        return out + x if self.residual else out


def _repeats(stage: int, depth: float) -> int:
    return math.ceil(STAGES[stage][0] * depth) if 0 < stage < 6 else STAGES[stage][0]


def _from_timm(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """timm's `tf_efficientnet_lite` under the names of Google's, which counts blocks through."""
    outer = dict(conv_stem='_conv_stem', bn1='_bn0', conv_head='_conv_head', bn2='_bn1')
    first = dict(conv_dw='depthwise_conv', bn1='bn1', conv_pw='project_conv', bn2='bn2')
    later = dict(conv_pw='expand_conv', bn1='bn0', conv_dw='depthwise_conv', bn2='bn1')
    later |= dict(conv_pwl='project_conv', bn3='bn2')
    matches = {name: re.fullmatch(r'blocks\.(\d+)\.(\d+)\.(\w+)\.(.+)', name) for name in weights}
    blocks = sorted({(int(match[1]), int(match[2])) for match in matches.values() if match})
    renamed = {}
    for name, match in matches.items():
        if match:
            number = blocks.index((int(match[1]), int(match[2])))
            part = (later if number else first).get(match[3], match[3])
            renamed[f'_blocks.{number}._{part}.{match[4]}'] = weights[name]
        else:
            part, dot, rest = name.partition('.')
            renamed[outer.get(part, part) + dot + rest] = weights[name]
    return renamed


class _Folded(BaseModule):
    blocks: int | None = None  # of the whole network, also if it stops early

    def convert_weights(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        weights = _from_timm(weights) if 'conv_stem.weight' in weights else weights
        if self.blocks:  # a deeper Lite starts alike, and so does B0, which has `se` layers too
            refuse_surplus(
                filter(re.compile(rf'_blocks\.({self.blocks}\.|\d+\._se)').match, weights)
            )
        converted: dict[str, Tensor] = {}
        for name, module in self.named_modules():
            if isinstance(module, _Conv):
                conv, norm = module.source
                keys = 'running_mean', 'running_var', 'weight', 'bias'
                mean, variance, scale, shift = (weights[f'{norm}.{key}'] for key in keys)
                converted[f'{name}.weight'], converted[f'{name}.bias'] = fuse_conv_bn_weights(
                    weights[f'{conv}.weight'], None, mean, variance, 1e-3, scale, shift
                )
        return {name: value.detach() for name, value in converted.items()}


def _top(in_channels: int) -> _Conv:
    return _Conv(('_conv_head', '_bn1'), (in_channels, TOP_CHANNELS))


@MODELS.register_module()
class EfficientNetLite(_Folded):
    """Gives the features at strides 4, 8, 16 and 16 (24, 40, 112 and 320 channels in Lite0).

    Args:
        arch: 'lite0', 'lite1' or 'lite2'.
        pooled_top: Add a fifth level: the 1280-channel top layer, averaged over the image.
        top: Add that layer as a map instead. It is to this network what fc7 is to VGG16.
        num_stages: Stop after this many of the seven stages; levels end stages 2, 3, 5 and 7.
        frozen_stages: As in mmseg, -1 trains everything, 0 freezes the stem, and more freezes
            that many stages too.
        dropout: On the map that `top` adds.
    """

    when_cached = dict(arch='lite0', pooled_top=True)
    uncached_top = 'EfficientNetLiteTop'

    @staticmethod
    def pretraining(config: dict[str, Any]) -> dict[str, Any]:
        """The `weights` that suit `config`, and the `mean` and `std` that they expect."""
        weights = f'package://efficientnet-{config.get("arch", "lite0")}'
        return dict(weights=weights, mean=(127, 127, 127), std=(128, 128, 128))

    def __init__(
        self,
        arch: str = 'lite0',
        pooled_top: bool = False,
        top: bool = False,
        num_stages: int = len(STAGES),
        frozen_stages: int = -1,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        if num_stages not in LEVEL_STRIDES or not -1 <= frozen_stages <= num_stages:
            raise ValueError('num_stages must be 2, 3, 5 or 7, and frozen_stages no more')
        if top + pooled_top > (num_stages == len(STAGES)):
            raise ValueError('choose top or pooled_top, and only with all seven stages')
        if arch not in WIDTH_AND_DEPTH:
            raise ValueError(f'arch must be one of {list(WIDTH_AND_DEPTH)}, not {arch!r}')
        width, depth = WIDTH_AND_DEPTH[arch]
        self.stem = _Conv(('_conv_stem', '_bn0'), (3, 32), 3, 2)
        self.stages = nn.ModuleList()
        self.feature_info: list[dict[str, int]] = []
        channels, number, dilation = 32, 0, 1
        self.blocks = sum(_repeats(index, depth) for index in range(len(STAGES)))
        for index, (_, kernel, stride, expansion, base) in enumerate(STAGES[:num_stages]):
            out = int(base * width + 4) // 8 * 8
            blocks = nn.Sequential()
            for repeat in range(_repeats(index, depth)):
                at, hidden = f'_blocks.{number}._', channels * expansion
                step = stride if repeat == 0 and index != 5 else 1
                block = _Block()
                if expansion > 1:
                    block.append(_Conv((at + 'expand_conv', at + 'bn0'), (channels, hidden)))
                source = (at + 'depthwise_conv', at + 'bn1')
                shape = (kernel, step, dilation, hidden)
                block.append(_Conv(source, (hidden, hidden), *shape))
                block.append(_Conv((at + 'project_conv', at + 'bn2'), (hidden, out), linear=True))
                block.residual = repeat > 0
                blocks.append(block)
                channels, number, dilation = out, number + 1, 2 if index >= 5 else 1
            self.stages.append(blocks)
            if index + 1 in LEVEL_STRIDES:
                self.feature_info.append(dict(num_chs=out, reduction=LEVEL_STRIDES[index + 1]))
        self.top = _top(channels) if top or pooled_top else None
        if self.top is not None:
            self.feature_info.append(dict(num_chs=TOP_CHANNELS, reduction=16))
        self.pooled_top, self.dropout = pooled_top, nn.Dropout2d(dropout)
        for part in [self.stem, *self.stages][: frozen_stages + 1]:
            part.requires_grad_(False)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        """`x` is (N, 3, H, W), normalised as (RGB - 127) / 128."""
        x, levels = self.stem(x), []
        for number, stage in enumerate(self.stages, 1):
            x = stage(x)
            if number in LEVEL_STRIDES:
                levels.append(x)
        if self.top is not None:
            x = self.top(x)
            levels.append(x.mean((2, 3), keepdim=True) if self.pooled_top else self.dropout(x))
        return tuple(levels)


@MODELS.register_module()
class EfficientNetLiteTop(_Folded):
    """The frozen top layer alone, on a cached level: it is too wide to cache itself."""

    def __init__(self, in_channels: int = 320, in_index: int = 4) -> None:
        super().__init__()
        self.top, self.in_index = _top(in_channels).requires_grad_(False), in_index

    def forward(self, features: Sequence[Tensor]) -> tuple[Tensor]:
        """(N, in_channels, h, w) at `in_index` gives (N, 1280, h, w)."""
        return (self.top(features[self.in_index]),)
