"""Mining confident regions (section 3.3 of the paper)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from mmseg.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from ..formats.masks import UNKNOWN
from .maps import EXCLUDED, linear_taps
from .network import Inputs, Network, cross_entropy, full_precision, join


@functools.lru_cache(8)
def _bilinear_taps(old: tuple[int, ...], new: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The cells (4, pixels) of a map of size `old` under each pixel of `new`, and their weights."""
    (y0, y1, dy), (x0, x1, dx) = ([t.numpy() for t in linear_taps(*pair)] for pair in zip(old, new))
    rows, columns = ((y0, 1 - dy), (y1, dy)), ((x0, 1 - dx), (x1, dx))
    cells = [(y[:, None] * old[1] + x).ravel() for y, _ in rows for x, _ in columns]
    weights = [(wy[:, None] * wx).ravel() for _, wy in rows for _, wx in columns]
    return np.stack(cells), np.stack(weights)


def mask_pool(features: Tensor, regions: Tensor) -> tuple[Tensor, Tensor]:
    """Average `features` (C, h, w), as if resized to `regions` (H, W), in each region.

    Returns the averages (R, C) and areas (R,). Pixels with a negative region are left out.
    """
    taps = _bilinear_taps(tuple(features.shape[1:]), tuple(regions.shape))
    cells, weights = (torch.from_numpy(array).to(features.device) for array in taps)
    slots, area = regions.flatten().long() + 1, features[0].numel()
    areas = slots.bincount()
    # Pushing the regions through the resize backwards spares enlarging hundreds of channels.
    shares = weights.new_zeros(len(areas) * area)
    shares.scatter_add_(0, (slots * area + cells).flatten(), weights.flatten())
    with full_precision(features):  # a large region's sum is beyond float16
        sums = shares.view(-1, area)[1:] @ features.flatten(1).T.float()
    return sums / areas[1:, None].clamp(min=1), areas[1:]


def vote(labels: Tensor, regions: Tensor, purity: float) -> Tensor:
    """For each region (R,), the label of more than `purity` of it, or unknown. Both are (H, W)."""
    slots = regions.flatten().long() + 1
    pairs = slots * 256 + labels.flatten()
    counts = pairs.bincount(minlength=(int(slots.max()) + 1) * 256).view(-1, 256)[1:]
    most, label = counts.max(1)
    return label.masked_fill(most <= purity * counts.sum(1).double(), UNKNOWN)


def paint_regions(labels: Tensor, regions: np.ndarray) -> np.ndarray:
    """uint8 (H, W): each of `regions` in its entry of `labels` (R,), or unknown if it has none."""
    table = np.full(max(len(labels), regions.max() + 1), UNKNOWN, np.uint8)
    table[: len(labels)] = labels.numpy()
    return table[regions]


@MODELS.register_module()
class RegionConfidenceNetwork(Network):
    """Classifies every superpixel of an image in one pass, from its mask-pooled features.

    Args:
        in_index, in_channels: The levels to pool, and their channels in all.
        purity: A superpixel is a training sample when more than this share has one class.
        batch_norm: Standardise the pooled features. That suits frozen features in large batches.
            Over one or two images it takes away what tells their classes from other images'.
        foreground_share: The objects' share of the loss, however few their superpixels are.
    """

    def __init__(
        self,
        num_classes: int,
        in_channels: int,
        in_index: Sequence[int] = (-1,),
        channels: int = 256,
        dropout: float = 0.3,
        purity: float = 0.8,
        batch_norm: bool = True,
        foreground_share: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not 0 <= purity < 1:
            raise ValueError('purity must be at least 0 and below 1')
        if foreground_share is not None and not 0 < foreground_share < 1:
            raise ValueError('foreground_share must be between 0 and 1, or None')
        self.in_index, self.purity, self.foreground_share = in_index, purity, foreground_share
        norm = nn.BatchNorm1d(in_channels, affine=False, momentum=0.01)
        self.norm = norm if batch_norm else nn.Identity()
        self.layers = nn.Sequential(
            nn.Linear(in_channels, channels),
            nn.ReLU(inplace=True),
            nn.Dropout(dropout),
            nn.Linear(channels, num_classes),
        )

    def _pool(self, inputs: Inputs, regions: Tensor) -> list[tuple[Tensor, Tensor]]:
        return list(map(mask_pool, join(self.extract_feat(inputs), self.in_index), regions))

    def loss(self, inputs: Inputs, labels: Tensor, regions: Tensor, **_: Any) -> dict[str, Tensor]:
        """`labels` and `regions` are (N, H, W)."""
        targets = torch.cat([vote(*pair, self.purity) for pair in zip(labels, regions)])
        samples = torch.nonzero(targets != UNKNOWN)[:, 0]
        pooled = torch.cat([means for means, _ in self._pool(inputs, regions)])[samples]
        no_variance = len(pooled) < 2 and isinstance(self.norm, nn.BatchNorm1d)
        normalized = pooled * 0 if no_variance else self.norm(pooled)
        logits, targets, share = self.layers(normalized), targets[samples], self.foreground_share
        if share is None:
            return {'loss_regions': cross_entropy(logits, targets)}
        objects, rest = (targets.masked_fill(out, UNKNOWN) for out in (targets == 0, targets != 0))
        loss = share * cross_entropy(logits, objects) + (1 - share) * cross_entropy(logits, rest)
        return {'loss_regions': loss}

    def predict(self, inputs: Inputs, regions: Tensor, tags: Tensor) -> list[Tensor]:
        """For each image, probabilities (R, classes) among its `tags` (N, classes).

        A region too thin to show in `regions` (N, H, W) gets zeros.
        """
        return [
            self.layers(self.norm(means)).masked_fill(~tagged, EXCLUDED).softmax(1)
            * (areas[:, None] > 0)
            for (means, areas), tagged in zip(self._pool(inputs, regions), tags)
        ]


@TASK_UTILS.register_module()
@dataclass
class RegionMining:
    """Gives every superpixel its most probable class, or unknown at `threshold` or under."""

    threshold: float = 0.7

    def __post_init__(self) -> None:
        if not 0 <= self.threshold < 1:
            raise ValueError('threshold must be at least 0 and below 1')

    def __call__(self, probabilities: Tensor, regions: np.ndarray) -> np.ndarray:
        """uint8 labels shaped like `regions` (H, W), from `probabilities` (R, classes)."""
        confidence, label = probabilities.cpu().max(1)
        return paint_regions(label.masked_fill(confidence <= self.threshold, UNKNOWN), regions)
