"""Pooling, voting and filling by superpixel."""

import contextlib
import functools

import numpy as np
import torch
from torch import Tensor

from ...formats.masks import UNKNOWN
from .maps import FLUSH, Margins, linear_taps


def _full_precision(like: Tensor) -> contextlib.AbstractContextManager:
    """Suspends mixed precision on the device of `like`."""
    kind = like.device.type
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return contextlib.nullcontext()


@functools.lru_cache(8)
def _bilinear_taps(
    old: tuple[int, ...], new: tuple[int, ...], margins: Margins
) -> tuple[np.ndarray, np.ndarray]:
    """The cells (4, pixels) of a map of size `old` under each pixel of `new`, and their weights."""
    taps = (linear_taps(*axis) for axis in zip(old, new, margins))
    (y0, y1, dy), (x0, x1, dx) = ([tap.numpy() for tap in axis] for axis in taps)
    rows, columns = ((y0, 1 - dy), (y1, dy)), ((x0, 1 - dx), (x1, dx))
    cells = [(y[:, None] * old[1] + x).ravel() for y, _ in rows for x, _ in columns]
    weights = [(wy[:, None] * wx).ravel() for _, wy in rows for _, wx in columns]
    return np.stack(cells), np.stack(weights)


def mask_pool(features: Tensor, regions: Tensor, margins: Margins = FLUSH) -> tuple[Tensor, Tensor]:
    """Average `features` (C, h, w), as if resized to `regions` (H, W), in each region.

    Returns the averages (R, C) and areas (R,). Pixels with a negative region are left out.
    """
    taps = _bilinear_taps(tuple(features.shape[1:]), tuple(regions.shape), margins)
    cells, weights = (torch.from_numpy(array).to(features.device) for array in taps)
    slots, area = regions.flatten().long() + 1, features[0].numel()
    areas = slots.bincount()
    # Pushing the regions through the resize backwards spares enlarging hundreds of channels.
    shares = weights.new_zeros(len(areas) * area)
    shares.scatter_add_(0, (slots * area + cells).flatten(), weights.flatten())
    with _full_precision(features):  # a large region's sum is beyond float16
        sums = shares.view(-1, area)[1:] @ features.flatten(1).T.float()
    return sums / areas[1:, None].clamp(min=1), areas[1:]


def vote(labels: Tensor, regions: Tensor, purity: float) -> Tensor:
    """For each region (R,), the label of more than `purity` of it, or unknown. Both are (H, W)."""
    slots = regions.flatten().long() + 1
    pairs = slots * 256 + labels.flatten()
    counts = pairs.bincount(minlength=(int(slots.max()) + 1) * 256).view(-1, 256)[1:]
    most, label = counts.max(1)
    return label.masked_fill(most <= purity * counts.sum(1).double(), UNKNOWN)


def fill_regions(labels: Tensor, regions: np.ndarray) -> np.ndarray:
    """uint8 (H, W): each of `regions` in its entry of `labels` (R,), or unknown if it has none."""
    table = np.full(max(len(labels), regions.max() + 1), UNKNOWN, np.uint8)
    table[: len(labels)] = labels.numpy()
    return table[regions]


def region_means(maps: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """`maps` (K, H, W), with each pixel replaced by the mean of its one of `regions` (H, W)."""
    slots = regions.ravel().astype(np.intp)
    areas = np.bincount(slots).clip(min=1)
    means = [(np.bincount(slots, each.ravel()) / areas)[slots] for each in maps]
    return np.reshape(means, maps.shape).astype(maps.dtype)
