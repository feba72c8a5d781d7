"""EfficientNet-Lite at output stride 16, with its batch norm folded into the convolutions."""

import math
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
REVISIONS = {'lite1': '@def19e1fbaa972c5b6de4c79b28e2c7bb217dc1c'}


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


class _Folded(BaseModule):
    repeats: Sequence[int] = ()  # of each stage of the whole network, also if it stops early

    def convert_weights(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        """From the names of timm's `tf_efficientnet_lite`."""
        # A deeper Lite starts alike, and so does B0, which has `se` layers too.
        deeper = tuple(f'blocks.{stage}.{count}.' for stage, count in enumerate(self.repeats))
        refuse_surplus(name for name in weights if name.startswith(deeper) or '.se.' in name)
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
    return _Conv(('conv_head', 'bn2'), (in_channels, TOP_CHANNELS))


@MODELS.register_module()
class EfficientNetLite(_Folded):
    """Gives the features at strides 4, 8, 16 and 16 (24, 40, 112 and 320 channels in Lite1).

    Args:
        arch: 'lite0', 'lite1' or 'lite2'.
        pooled_top: Add a fifth level: the 1280-channel top layer, averaged over the image.
        top: Add that layer as a map instead. It is to this network what fc7 is to VGG16.
        num_stages: Stop after this many of the seven stages; levels end stages 2, 3, 5 and 7.
        frozen_stages: As in mmseg, -1 trains everything, 0 freezes the stem, and more freezes
            that many stages too.
        dropout: On the map that `top` adds.
    """

    when_cached = dict(pooled_top=True)
    uncached_top = 'EfficientNetLiteTop'

    @staticmethod
    def pretraining(config: dict[str, Any]) -> dict[str, Any]:
        """The `weights` that suit `config`, and the `mean` and `std` that they expect."""
        arch = config.get('arch', 'lite1')
        weights = f'hf://timm/tf_efficientnet_{arch}.in1k{REVISIONS.get(arch, "")}'
        return dict(weights=weights, mean=(127.5,) * 3, std=(127.5,) * 3)

    def __init__(
        self,
        arch: str = 'lite1',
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
        self.stem = _Conv(('conv_stem', 'bn1'), (3, 32), 3, 2)
        self.stages = nn.ModuleList()
        self.feature_info: list[dict[str, int]] = []
        channels, dilation = 32, 1
        self.repeats = [_repeats(index, depth) for index in range(len(STAGES))]
        for index, (_, kernel, stride, expansion, base) in enumerate(STAGES[:num_stages]):
            out = int(base * width + 4) // 8 * 8
            blocks = nn.Sequential()
            for repeat in range(self.repeats[index]):
                names = ('conv_pw', 'conv_dw', 'conv_pwl') if index else ('conv_dw', 'conv_pw')
                at, hidden = f'blocks.{index}.{repeat}.', channels * expansion
                sources = [(at + name, f'{at}bn{n}') for n, name in enumerate(names, 1)]
                step = stride if repeat == 0 and index != 5 else 1
                block = _Block()
                if expansion > 1:
                    block.append(_Conv(sources[0], (channels, hidden)))
                block.append(_Conv(sources[-2], (hidden, hidden), kernel, step, dilation, hidden))
                block.append(_Conv(sources[-1], (hidden, out), linear=True))
                block.residual = repeat > 0
                blocks.append(block)
                channels, dilation = out, 2 if index >= 5 else 1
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
        """`x` is (N, 3, H, W), normalised to lie from -1 to 1."""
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
