"""Guidance networks: they turn backbone levels into the features that gates are read from."""

from collections.abc import Sequence
from typing import Any

import torch
from mmseg.registry import MODELS
from torch import Tensor, nn

from ..common.contrast import CONTRASTS, local_contrast
from ..common.levels import Levels, join
from ..common.maps import resize_scores
from ..common.norms import settling


def _normed_conv(in_channels: int, channels: int, kernel: int, sync: bool = False) -> nn.Module:
    conv = nn.Conv2d(in_channels, channels, kernel, padding=kernel // 2, bias=False)
    norm = nn.SyncBatchNorm if sync else nn.BatchNorm2d
    return nn.Sequential(conv, settling(norm(channels), 0.02))  # batches are small


@MODELS.register_module()
class LightGuidance(nn.Module):
    """The sum of one convolution on each group of levels, then a 3x3.

    Args:
        in_index: Groups of levels, finest first. The first gets a 3x3, the others a 1x1.
        in_channels: Of each group in all.
        contrast: Add the local contrast of the cached image to the first group, which it must lead.
        activation: The last one, 'relu' or 'abs'. At high rates, most ReLUs there die for good.
    """

    def __init__(
        self,
        in_index: Sequence[Sequence[int]],
        in_channels: Sequence[int],
        channels: int = 16,
        contrast: bool = False,
        activation: str = 'relu',
    ) -> None:
        super().__init__()
        if activation not in ('relu', 'abs'):
            raise ValueError(f"activation must be 'relu' or 'abs', not {activation!r}")
        self.activation = torch.relu_ if activation == 'relu' else torch.abs
        if contrast and in_index[0][0] != 0:
            raise ValueError("contrast needs 'image' as the first of the strides")
        self.in_index, self.channels, self.contrast = in_index, channels, contrast
        in_channels = [in_channels[0] + CONTRASTS * contrast, *in_channels[1:]]
        self.branches = nn.ModuleList(
            _normed_conv(width, channels, 1 if i else 3) for i, width in enumerate(in_channels)
        )
        self.conv = nn.Conv2d(channels, channels, 3, padding=1)

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        return levels.choose_groups(config)

    def forward(self, features: Sequence[Tensor]) -> Tensor:
        """(N, channels, h, w), at the size of the first group."""
        groups = [join(features, levels) for levels in self.in_index]
        if self.contrast:
            groups[0] = torch.cat([groups[0], local_contrast(features[0])], 1)
        *finer, x = (branch(group) for branch, group in zip(self.branches, groups, strict=True))
        for level in reversed(finer):
            x = level + resize_scores(x, level.shape[-2:])
        return self.activation(self.conv(x.relu_()))


@MODELS.register_module()
class SkipGuidance(nn.Module):
    """SPN's decoder: from the coarsest level up, enlarge, add the skip connection and convolve.

    Args:
        in_channels: Of each level of the backbone, finest first.
        sync_bn: Take batch statistics over all GPUs, each of which may hold a single image.
    """

    def __init__(
        self, in_channels: Sequence[int], channels: int = 64, sync_bn: bool = False
    ) -> None:
        super().__init__()
        self.channels = channels
        self.skips = nn.ModuleList(
            _normed_conv(width, channels, 3, sync_bn) for width in in_channels
        )
        self.convs = nn.ModuleList(nn.Conv2d(channels, channels, 3, padding=1) for _ in in_channels)

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        return {'in_channels': [level.channels for level in levels.levels], **config}

    def forward(self, features: Sequence[Tensor]) -> Tensor:
        """(N, channels, h, w), at the size of the first level."""
        x = None
        for index in reversed(range(len(self.skips))):
            skip = self.skips[index](features[index])
            if x is not None:
                skip = skip + resize_scores(x, skip.shape[-2:])
            x = self.convs[index](skip.relu()).relu_()
        assert x is not None
        return x
