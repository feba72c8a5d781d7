"""Class activation maps, and the seeds made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from ..formats.masks import UNKNOWN
from .maps import best_class, over_peaks, restrict
from .network import Inputs, Network


@MODELS.register_module()
class CAMClassifier(Network):
    """A linear multi-label classifier on averaged features.

    Args:
        in_channels: Of the backbone's last level.
        pooled_index: A cached level that already holds that average, to train on.
        centre: Subtract the mean of the training features, and learn a bias.
        dropout: On the averaged features.
    """

    offset: Tensor

    def __init__(
        self,
        num_classes: int,
        in_channels: int,
        pooled_index: int | None = None,
        centre: bool = False,
        dropout: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.pooled_index, self.centre = pooled_index, centre
        self.dropout = nn.Dropout(dropout)
        self.fc = nn.Linear(in_channels, num_classes - 1, bias=centre)
        self.register_buffer('offset', torch.zeros(in_channels))

    def _pool(self, inputs: Inputs) -> Tensor:
        cached = self.pooled_index
        return (self.extract_feat(inputs)[-1] if cached is None else inputs[cached]).mean((2, 3))

    def prior(self, inputs: Inputs) -> Tensor:
        """(N, classes, 1, 1): the log probability of each tag, and 0 for the background."""
        logits = self.fc(self._pool(inputs) - self.offset)
        return F.pad(F.logsigmoid(logits), (1, 0))[:, :, None, None]

    def loss(self, inputs: Inputs, tags: Tensor, **_: Any) -> dict[str, Tensor]:
        """`tags` is (N, classes) and boolean, background first."""
        pooled = self._pool(inputs)
        if self.centre:
            self.offset.lerp_(pooled.detach().mean(0).float(), 0.05)
        logits = self.fc(self.dropout(pooled - self.offset))
        return {'loss_tags': F.binary_cross_entropy_with_logits(logits, tags[:, 1:].float())}

    def predict(self, inputs: Inputs) -> Tensor:
        """Activation maps (N, classes - 1, h, w), none below zero."""
        weight = self.fc.weight
        features = self.extract_feat(inputs)[-1]
        return F.conv2d(features, weight[:, :, None, None], -weight @ self.offset).relu()


@TASK_UTILS.register_module()
@dataclass
class CAMSeeds:
    """Labels from activation maps that are summed over views and divided by their peaks.

    Args:
        foreground: Above this, a pixel gets its strongest class.
        background: At this or below, it is background. The band between is unknown.
        scales, flip: The views.
        square_root: Take the root of each view's maps, as PSA's VGG16 does.
    """

    foreground: float
    background: float
    scales: Sequence[float] = (1,)
    flip: bool = False
    square_root: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 <= self.background <= self.foreground < 1:
            raise ValueError('it needs 0 <= background <= foreground < 1')
        if not len(self.scales) or min(self.scales) <= 0:
            raise ValueError('scales must be a list of positive numbers')

    def normalize(self, maps: Tensor, tags: Tensor) -> Tensor:
        """`maps` (N, classes - 1, h, w) over their peaks, with only `tags` (N, classes) left."""
        return restrict(over_peaks(maps), tags[:, 1:])

    def labels(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        """uint8 labels at `size`, from one image's normalised `maps` (classes - 1, h, w)."""
        sure, possible = (
            best_class(F.pad(maps, (0, 0, 0, 0, 1, 0), value=threshold), size)
            for threshold in (self.foreground, self.background)
        )
        sure[sure != possible] = UNKNOWN
        return sure
