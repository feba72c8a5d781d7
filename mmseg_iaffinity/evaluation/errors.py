"""Sorts the wrong pixels of a mask by their kind."""

import numpy as np
from scipy import ndimage

from ..formats.masks import UNKNOWN

KINDS = 'poor boundary', 'wrong class', 'missed extent', 'spilled extent'


def sort_errors(predicted: np.ndarray, truth: np.ndarray, margin: int) -> np.ndarray:
    """For each pixel of two (H, W) masks: its index in `KINDS`, or -1 if it is not wrong.

    A boundary is poor where each mask has the other's label within `margin` pixels. Of the rest,
    the class is wrong between two objects, or where the image has no such object at all.
    Otherwise an object was missed, or spilled onto the background.
    """

    def near(mask: np.ndarray, labels: np.ndarray) -> np.ndarray:
        found = np.zeros(mask.shape, bool)
        for label in np.intersect1d(mask, labels):
            found |= ndimage.maximum_filter(mask == label, 2 * margin + 1) & (labels == label)
        return found

    missed = (predicted == 0) | (predicted == UNKNOWN)
    cases = [
        (predicted == truth) | (truth == UNKNOWN),
        near(truth, predicted) & near(predicted, truth),
        ~missed & ((truth != 0) | ~np.isin(predicted, truth)),
        missed,
    ]
    return np.select(cases, [-1, 0, 1, 2], 3)
