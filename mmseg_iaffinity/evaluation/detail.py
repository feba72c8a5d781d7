"""What the mIoU hides, as it weighs by area: small objects, and outlines."""

import cv2
import numpy as np

from ..formats.masks import UNKNOWN
from .scores import class_mean, class_scores, count_pixels

SMALL = 0.001, 0.02  # shares of the image; anything less is a speck
BAND = 10  # pixels on each side of an outline


def count_detail(predicted: np.ndarray, truth: np.ndarray, num_classes: int) -> np.ndarray:
    """(5, classes) from two (H, W) uint8 masks: the three rows of `count_pixels` near the true
    outlines, then the small objects that were found, and all of them.

    An object is a connected part of a class, and is found if half of its pixels are right.
    """
    truth, window = np.ascontiguousarray(truth), np.ones((2 * BAND + 1,) * 2, np.uint8)
    is_far = cv2.morphologyEx(truth, cv2.MORPH_GRADIENT, window) == 0
    counts = np.zeros((5, num_classes), np.int64)
    counts[:3] = count_pixels(predicted, np.where(is_far, np.uint8(UNKNOWN), truth), num_classes)
    for value in np.flatnonzero(counts[2, 1:]) + 1:
        inside = truth == value
        parts = cv2.connectedComponents(inside.view(np.uint8), connectivity=8)[1][inside]
        areas, right = np.bincount(parts), np.bincount(parts, predicted[inside] == value)
        small = (areas >= SMALL[0] * truth.size) & (areas < SMALL[1] * truth.size)
        counts[3:, value] = np.sum(small & (2 * right >= areas)), small.sum()
    return counts


def summarize_detail(counts: np.ndarray) -> dict[str, float | None]:
    """`small` and `edges` in percent, from (images, 5, classes) counts. None if there are none."""
    totals = counts.sum(0, dtype=np.int64)
    found, objects = totals[3:].sum(1).tolist()
    near = class_scores(totals[:3])['miou'][totals[2] > 0]
    return {
        'small': round(100 * found / objects, 4) if objects else None,
        'edges': round(float(class_mean(near)), 4) if len(near) else None,
    }
