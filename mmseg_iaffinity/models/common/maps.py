"""Resizing class scores and labels, and going from the one to the other."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

EXCLUDED = -1e4  # the score of an untagged class; finite, so that it can be interpolated
STRIP_VALUES = 1 << 22
# By how many cells a map reaches beyond the image: at the top and bottom, and left and right.
Ends = tuple[float, float]
Margins = tuple[Ends, Ends]
FLUSH: Margins = (0, 0), (0, 0)


def _positions(old: int, new: int, ends: Ends) -> Tensor:
    """The centres of `new` cells that tile the image, counted in `old` cells with `ends`."""
    centres = (torch.arange(new) + 0.5) * ((old - sum(ends)) / new)
    return (centres + (ends[0] - 0.5)).clamp(min=0)


def _resampling(old: int, new: int, ends: Ends) -> Tensor:
    """(new, old): the weights of linear interpolation."""
    cells = torch.arange(old)
    positions = torch.minimum(_positions(old, new, ends), cells[-1:].float())
    return (1 - (positions[:, None] - cells).abs()).clamp(min=0)


def resize_scores(scores: Tensor, size: Sequence[int], margins: Margins = FLUSH) -> Tensor:
    """(N, C, h, w) with `margins` to (N, C, *size) with none, bilinearly."""
    if margins != FLUSH:
        down, across = (_resampling(*n).to(scores) for n in zip(scores.shape[-2:], size, margins))
        return down @ (scores @ across.transpose(0, 1))
    # Two sizes that are equal while a model is traced may differ for another image.
    if not torch.jit.is_tracing() and tuple(scores.shape[-2:]) == tuple(size):
        return scores
    return F.interpolate(scores, tuple(size), mode='bilinear', align_corners=False)


def enlarged(scores: Tensor, factor: int) -> Tensor:
    """(N, C, h, w) to (N, C, factor * h, factor * w)."""
    return resize_scores(scores, [factor * side for side in scores.shape[-2:]])


def resize_labels(labels: Tensor, size: Sequence[int], even: bool = False) -> Tensor:
    """(..., h, w) integers to (..., *size), from the pixel under each new pixel's centre.

    A centre between two pixels takes the later. If `even`, they take turns, so nothing moves.
    """
    for axis, new in zip((-2, -1), size):
        if (old := labels.shape[axis]) != new:
            cells = torch.arange(new, device=labels.device)
            centres = ((2 * cells + 1) * old - even * (cells % 2)) // (2 * new)
            labels = labels.index_select(axis, centres)
    return labels


def resized(labels: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """`resize_labels` for an array."""
    return resize_labels(torch.from_numpy(labels), size).numpy()


def restrict(scores: Tensor, tags: Tensor | None) -> Tensor:
    """Rule out in `scores` (N, C, h, w) the classes that are false in `tags` (N, C)."""
    return scores if tags is None else scores.masked_fill(~tags[:, :, None, None], EXCLUDED)


def over_peaks(maps: Tensor) -> Tensor:
    """Each of `maps` (..., h, w) divided by its greatest value."""
    return maps / maps.amax((-2, -1), keepdim=True).clamp(min=1e-5)


def shift(scores: Tensor, offsets: Tensor) -> Tensor:
    """Move `scores` (N, C, h, w) down and right by `offsets` (N, 2), repeating the border."""
    moved = []
    for image, pair in zip(scores, offsets.round().long().tolist()):
        for axis, offset in enumerate(pair, 1):
            side = image.shape[axis]
            source = (torch.arange(side, device=image.device) - offset).clamp(0, side - 1)
            image = image.index_select(axis, source)
        moved.append(image)
    return torch.stack(moved)


def linear_taps(old: int, new: int, ends: Ends = (0, 0)) -> tuple[Tensor, Tensor, Tensor]:
    """For each of `new` positions: the two of `old` around it, and the second's weight."""
    position = _positions(old, new, ends)
    first = position.long().clamp(max=old - 1)
    return first, (first + 1).clamp(max=old - 1), position - first


def _contenders(scores: Tensor, size: Sequence[int]) -> Tensor:
    """The classes of `scores` (C, h, w) that could be the best anywhere at `size`."""
    classes = torch.nonzero(scores.amax((1, 2)) > EXCLUDED / 2)[:, 0]
    if len(classes) <= 4 or min(scores.shape[1:]) < 2 or scores.shape[1:] == tuple(size):
        return classes
    kept = scores[classes]
    corners = torch.stack([kept[:, :-1, :-1], kept[:, :-1, 1:], kept[:, 1:, :-1], kept[:, 1:, 1:]])
    # Inside a cell, a score lies between the least and the greatest of its four corners.
    return classes[(corners.amax(0) >= corners.amin(0).amax(0)).flatten(1).any(1)]


def _argmax(scores: np.ndarray, classes: list[int], out: np.ndarray) -> None:
    """A running comparison: far quicker than argmax over a short leading axis."""
    best = scores[0]
    out[:] = classes[0]
    for label, score in zip(classes[1:], scores[1:]):
        np.putmask(out, score > best, label)
        best = np.maximum(best, score)


def best_class(scores: Tensor, size: Sequence[int]) -> np.ndarray:
    """The uint8 argmax of `scores` (C, h, w) resized to `size`, without holding all of that."""
    scores = scores.float().cpu().contiguous()
    classes, labels = _contenders(scores, size), np.zeros(size, np.uint8)
    if len(classes) < 2:
        return labels + classes.sum().numpy().astype(np.uint8)
    scores = scores.index_select(0, classes).contiguous()
    if scores.shape[1:] == tuple(size):
        _argmax(scores.numpy(), classes.tolist(), labels)
        return labels
    wide = resize_scores(scores[None], (scores.shape[1], size[1]))[0]
    above, below, weight = linear_taps(scores.shape[1], size[0])
    rows = max(1, STRIP_VALUES // (len(classes) * size[1]))
    for start in range(0, size[0], rows):
        part = slice(start, start + rows)
        strip = wide.index_select(1, above[part])
        strip.lerp_(wide.index_select(1, below[part]), weight[part, None])
        _argmax(strip.numpy(), classes.tolist(), labels[part])
    return labels


def walk(values: Tensor, affinity: Tensor, rounds: int) -> Tensor:
    """Average `values` (..., K, parts) by the columns of `affinity` (..., parts, parts)."""
    totals = affinity.sum(-2, keepdim=True).clamp(min=1e-6)
    for _ in range(rounds):
        values = values @ affinity / totals
    return values
