"""A decode head that is cheap enough to train on every cell of fine cached levels."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.models.decode_heads.decode_head import BaseDecodeHead
from mmseg.registry import MODELS
from torch import Tensor, nn

from ..common.contrast import CONTRASTS, local_contrast
from ..common.maps import resize_scores

STANDARD_BATCHES = 16  # frozen features keep their statistics, so these few settle them


class _Projection(nn.Module):
    """Standardises, drops channels and projects, all as one product with the features."""

    def __init__(self, in_channels: int, channels: int, dropout: float) -> None:
        super().__init__()
        self.norm = nn.BatchNorm2d(in_channels, affine=False, momentum=None)
        self.linear, self.dropout = nn.Linear(in_channels, channels), dropout

    def forward(self, x: Tensor) -> Tensor:
        """(N, in_channels, h, w) to (N, channels, h, w), channels-last."""
        norm: Any = self.norm
        if self.training and norm.num_batches_tracked < STANDARD_BATCHES:
            norm(x.detach())
        weight = self.linear.weight.T * (norm.running_var + norm.eps).rsqrt()[:, None]
        cells = x.permute(0, 2, 3, 1)
        if not self.training:
            bias = self.linear.bias - norm.running_mean @ weight
            return (cells @ weight + bias).permute(0, 3, 1, 2)
        weight = weight * F.dropout(weight.new_ones(*x.shape[:2], 1), self.dropout)
        bias = self.linear.bias - norm.running_mean[None] @ weight
        found = torch.baddbmm(bias, cells.flatten(1, 2), weight)
        return found.unflatten(1, x.shape[2:]).permute(0, 3, 1, 2)


@MODELS.register_module()
class PyramidHead(BaseDecodeHead):
    """Projects each of the levels `in_index` at its own size, and classifies the sum's cells.

    The result has the size of the first level.

    Args:
        feature_dropout: The share of input channels dropped.
        contrast: Add the local contrast of the cached image, which is level 0. Scans and
            photographs of parts differ in brightness, but a finding stands out from its surround.
    """

    def __init__(self, feature_dropout: float = 0.2, contrast: bool = False, **kwargs: Any) -> None:
        super().__init__(input_transform='multiple_select', **{'dropout_ratio': 0, **kwargs})
        if not 0 <= feature_dropout < 1:
            raise ValueError('feature_dropout must be at least 0 and below 1')
        if contrast and 0 not in self.in_index:
            raise ValueError("contrast needs 'image' among the strides")
        self.contrast = contrast
        self.projections = nn.ModuleList(
            _Projection(width, self.channels, feature_dropout)
            if level
            else _Projection(width + CONTRASTS * contrast, self.channels, 0)
            for level, width in zip(self.in_index, self.in_channels)
        )

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        """Levels (N, C, h, w) give logits (N, classes, h, w)."""
        size, parts = inputs[self.in_index[0]].shape[-2:], []
        for level, project in zip(self.in_index, self.projections):
            x = inputs[level]
            if level == 0 and self.contrast:
                x = torch.cat([x, local_contrast(x)], 1)
            parts.append(project(resize_scores(x, size) if x.shape[-1] > size[1] else x))
        total, *finer = sorted(parts, key=lambda part: part.shape[-1])
        for part in finer:
            total = part + resize_scores(total, part.shape[-2:])
        cells = total.relu().permute(0, 2, 3, 1)
        # On a CPU this is several times quicker than the convolution that it stands for.
        logits = F.linear(cells, self.conv_seg.weight.flatten(1), self.conv_seg.bias)
        return logits.permute(0, 3, 1, 2).contiguous()
