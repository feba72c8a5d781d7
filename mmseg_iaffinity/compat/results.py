"""What the `results.json` of earlier releases lacks, worked out from what it has."""

from typing import Any

import numpy as np

from ..evaluation.scores import class_mean


def with_foreground(row: dict[str, Any]) -> dict[str, Any]:
    """A row of scores, with its mean IoU without background."""
    mean = class_mean(np.array(row['class_iou'][1:], float))
    return row if 'foreground_miou' in row else {**row, 'foreground_miou': round(float(mean), 2)}


def labelled_share(counts: np.ndarray) -> float:
    """The percentage of pixels that are given to objects, from `counts` (images, 3, classes)."""
    predicted = counts[:, 1].sum(0)
    return float(100 * predicted[1:].sum() / max(predicted.sum(), 1))
