"""Decode heads for the unary network."""

from collections.abc import Sequence
from typing import Any, cast

import torch
import torch.nn.functional as F
from mmseg.models.decode_heads.decode_head import BaseDecodeHead
from mmseg.registry import MODELS
from torch import Tensor, nn

from ..common.levels import join


@MODELS.register_module()
class LightHead(BaseDecodeHead):
    """Batch norm, a 1x1 and a dilated convolution on the levels `in_index`, with dropout.

    Args:
        feature_dropout: The share of input channels dropped, if not the head's `dropout_ratio`.
        num_convs: 2, or 1 to leave out the dilated convolution.
    """

    def __init__(
        self,
        dilation: int = 2,
        kernel_size: int = 3,
        feature_dropout: float | None = None,
        num_convs: int = 2,
        **kwargs: Any,
    ) -> None:
        super().__init__(input_transform='resize_concat', **kwargs)
        if kernel_size % 2 != 1:
            raise ValueError('kernel_size must be odd')
        if num_convs not in (1, 2):
            raise ValueError('num_convs must be 1 or 2')
        self.pointwise, padding = 1 in (kernel_size, num_convs), kernel_size // 2 * dilation
        dropout = self.dropout_ratio if feature_dropout is None else feature_dropout
        self.layers = nn.Sequential(
            # Frozen features keep their statistics, so average them over all batches. With no
            # scale or shift to learn, the first convolution needs no gradient for its input.
            nn.BatchNorm2d(self.in_channels, affine=False, momentum=None),
            nn.Dropout2d(dropout, inplace=True),
            nn.Conv2d(self.in_channels, self.channels, 1),
            nn.ReLU(inplace=True),
        )
        if num_convs == 2:
            second = nn.Conv2d(self.channels, self.channels, kernel_size, 1, padding, dilation)
            self.layers.extend([second, nn.ReLU(inplace=True)])

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        """Levels (N, C, h, w) give logits (N, classes, h, w)."""
        return self.classify(join(inputs, self.in_index))

    def classify(self, joined: Tensor) -> Tensor:
        """Logits (N, classes, h, w) from the joined levels (N, in_channels, h, w)."""
        return self.classify_standard(self.standardise(joined))

    def standardise(self, joined: Tensor) -> Tensor:
        """(N, in_channels, h, w) in and out."""
        return self.layers[0](joined)

    def classify_standard(self, standard: Tensor) -> Tensor:
        """Logits (N, classes, h, w) from a result of `standardise`."""
        if not (self.training and len(self.layers) == 4):
            return self.cls_seg(self.layers[1:](standard))
        # On a CPU, the gradient of a product is several times quicker than a convolution's.
        dropout, conv = self.layers[1], cast(nn.Conv2d, self.layers[2])
        hidden = F.linear(dropout(standard).movedim(1, 3), conv.weight.flatten(1), conv.bias)
        return self.cls_seg(hidden.relu().movedim(3, 1))


@MODELS.register_module()
class DeepLabV2Head(BaseDecodeHead):
    """DeepLab v2's pyramid: the sum of dilated 3x3 classifiers."""

    def __init__(
        self, in_channels: int, dilations: Sequence[int] = (6, 12, 18, 24), **kwargs: Any
    ) -> None:
        init_cfg = dict(type='Normal', layer='Conv2d', std=0.01)
        super().__init__(in_channels, in_channels, dropout_ratio=0, init_cfg=init_cfg, **kwargs)
        self.conv_seg = nn.ModuleList(
            nn.Conv2d(in_channels, self.out_channels, 3, padding=d, dilation=d) for d in dilations
        )

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        """Levels (N, C, h, w) give logits (N, classes, h, w)."""
        features = self._transform_inputs(inputs)
        return torch.stack([conv(features) for conv in self.conv_seg]).sum(0)
