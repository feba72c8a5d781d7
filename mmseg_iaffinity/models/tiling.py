"""Segments a large image in overlapping windows, holding only a few rows of them at a time."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..errors import UserError
from ..formats.images.gaps import filled
from .common.maps import best_class, linear_taps, resize_scores
from .common.view import SMALLEST_SIDE

OVERLAP = 1 / 3  # of a window, at least
BLOCK = 512  # the side of the parts of the mask that are blended at once


def window_starts(side: int, tile: int) -> list[int]:
    """Evenly spaced, from the first pixel to where the last window ends with the image."""
    gaps = math.ceil(max(side - tile, 0) / (tile * (1 - OVERLAP)))
    return [(side - tile) * i // gaps for i in range(gaps + 1)] if gaps else [0]


def _blend(cells: int, length: int, start: int, part: range) -> Tensor:
    """(len(part), cells): enlarges a window's scores along one axis, and fades them to its ends."""
    pixels = torch.arange(part.start, part.stop) - start
    fade = (torch.minimum(pixels + 1, length - pixels) / length).clamp(min=0) ** 2
    first, second, weight = (
        taps[pixels.clamp(0, length - 1)] for taps in linear_taps(cells, length)
    )
    matrix, rows = torch.zeros(len(part), cells), torch.arange(len(part))
    matrix[rows, first] += (1 - weight) * fade
    matrix[rows, second] += weight * fade
    return matrix


def segment_in_tiles(
    image: np.ndarray,
    tile: int,
    scores_of: Callable[[np.ndarray], Tensor],
    missing: np.ndarray | None = None,
    with_confidence: bool = False,
) -> tuple[np.ndarray, np.ndarray | None]:
    """uint8 labels (H, W) for `image` (H, W, 3). `scores_of` gives a window's logits (C, h, w).

    No time is spent on what is wholly `missing` (H, W). The second result is the probability
    of each label as float16 (H, W), if that is asked for.
    """
    if not isinstance(tile, int | np.integer) or 0 != tile < SMALLEST_SIDE:
        raise UserError(
            f'A tile must be a whole number of {SMALLEST_SIDE} pixels or more, or 0 to shrink the '
            f'whole image, not {tile}.'
        )
    size = image.shape[:2]
    confidence = np.zeros(size, np.float16) if with_confidence else None
    if not tile or max(size) <= tile:
        scores = scores_of(filled(image, missing)).float().cpu()
        if confidence is not None:
            confidence[:] = resize_scores(scores.softmax(0).amax(0)[None, None], size)[0, 0]
        return best_class(scores, size), confidence
    labels = np.zeros(size, np.uint8)
    height, width = (min(tile, side) for side in size)
    tops, lefts = (window_starts(side, tile) for side in size)
    block, windows = min(tile, BLOCK), dict[tuple[int, int], Tensor]()

    def probabilities(top: int, left: int) -> Tensor:
        if (top, left) not in windows:
            window = np.s_[top : top + height, left : left + width]
            scores = scores_of(filled(image, missing, window)).float().cpu()
            small = min(scores.shape[1], height), min(scores.shape[2], width)
            windows[top, left] = resize_scores(scores[None], small)[0].softmax(0)
        return windows[top, left]

    for y, x in itertools.product(range(0, size[0], block), range(0, size[1], block)):
        for passed in [place for place in windows if x == 0 and place[0] + height <= y]:
            del windows[passed]
        rows, columns = range(y, min(y + block, size[0])), range(x, min(x + block, size[1]))
        if missing is not None and missing[y : rows.stop, x : columns.stop].all():
            continue
        near = {
            (top, left): probabilities(top, left)
            for top in tops
            if y - height < top < rows.stop
            for left in lefts
            if x - width < left < columns.stop
        }
        # A class that is below the average in every window cannot be the best of their blend.
        most = torch.stack([each.amax((1, 2)) for each in near.values()]).amax(0)
        classes = torch.nonzero(most >= 0.99 / len(most))[:, 0]
        total = torch.zeros(len(classes), len(rows), len(columns))
        weight = torch.zeros(len(rows), len(columns))
        for (top, left), each in near.items():
            down = _blend(each.shape[1], height, top, rows)
            across = _blend(each.shape[2], width, left, columns)
            total += down @ each[classes] @ across.T
            weight += torch.outer(down.sum(1), across.sum(1))
        if confidence is not None:
            confidence[y : rows.stop, x : columns.stop] = total.amax(0) / weight
        best = best_class(total, total.shape[1:])
        labels[y : rows.stop, x : columns.stop] = classes.numpy()[best]
    return labels, confidence
