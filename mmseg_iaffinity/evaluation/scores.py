"""IoU, Dice, precision, recall, and the share of the pixels that objects have."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formats.masks import UNKNOWN

IDENTITY_PERCENT = 0.5  # of the labelled pixels, which may be a hundredth of all
MEASURES = 'miou', 'foreground_miou', 'precision'
SIZE_MEASURES = 'recall', 'object_share', 'true_object_share'
DETAIL_MEASURES = 'small', 'edges'  # None where the masks have no such thing


def count_pixels(predicted: np.ndarray, truth: np.ndarray, num_classes: int) -> np.ndarray:
    """(3, classes) counts of correct, predicted and true pixels, from two (H, W) uint8 masks.

    Pixels whose truth is unknown are ignored. An unknown prediction counts for no class, so it
    is a miss for IoU and is left out of precision.
    """
    pairs = (truth.astype(np.uint16) << 8 | predicted).ravel()
    # Masks are long runs of one value, and counting runs is much faster than counting pixels.
    starts = np.flatnonzero(np.r_[True, pairs[1:] != pairs[:-1]])
    lengths = np.diff(starts, append=len(pairs))
    true, said = pairs[starts] >> 8, pairs[starts] & 255
    lengths[true == UNKNOWN] = 0
    parts = (true, lengths * (true == said)), (said, lengths), (true, lengths)
    return np.array([np.bincount(at, size, 256)[:num_classes] for at, size in parts], np.int64)


def _percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(100 * part, whole, out=np.full(whole.shape, np.nan), where=whole > 0)


def class_scores(totals: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure as (..., classes), from (..., 3, classes) counts; NaN if undefined."""
    correct, predicted, true = np.moveaxis(totals, -2, 0)
    return {
        'miou': _percent(correct, predicted + true - correct),
        'dice': _percent(2 * correct, predicted + true),
        'precision': _percent(correct, predicted),
        'recall': _percent(correct, true),
    }


def class_mean(scores: np.ndarray) -> np.ndarray:
    """The mean over the last axis, without the undefined classes; 0 if none is defined."""
    return np.nansum(scores, -1) / np.maximum((~np.isnan(scores)).sum(-1), 1)


def summarize(counts: np.ndarray) -> dict[str, Any]:
    """The scores of a split, in percent, from its (images, 3, classes) counts."""
    totals = counts.sum(0, dtype=np.int64)
    scores = class_scores(totals)
    means = {name: round(float(class_mean(values)), 4) for name, values in scores.items()}
    by_class = {
        key: [None if np.isnan(value) else round(value, 2) for value in scores[name].tolist()]
        for key, name in dict(
            class_iou='miou', class_dice='dice', class_precision='precision'
        ).items()
    }
    for name in 'miou', 'dice':
        means[f'foreground_{name}'] = round(float(class_mean(scores[name][1:])), 4)
    for name, pixels in ('object_share', totals[1]), ('true_object_share', totals[2]):
        means[name] = round(float(100 * pixels[1:].sum() / max(totals[2].sum(), 1)), 4)
    return {**means, 'images': len(counts), **by_class}


def error_shares(counts: np.ndarray) -> dict[str, float]:
    """In percent: the pixels that are unknown, and the two parts of a class's union that its IoU
    lacks, as a mean over classes."""
    correct, predicted, true = counts.sum(0, dtype=np.int64)
    wrong = dict(false_positives=predicted - correct, false_negatives=true - correct)
    found = {k: class_mean(_percent(v, predicted + true - correct)) for k, v in wrong.items()}
    found['unknown'] = 100 * (true.sum() - predicted.sum()) / max(true.sum(), 1)
    return {name: round(float(value), 4) for name, value in found.items()}


def is_identity(changed: float, labelled: float = 100) -> bool:
    """Whether an SPN does next to nothing. Both are percentages of all pixels."""
    return changed < IDENTITY_PERCENT * labelled / 100


def by_stage(
    rows: Sequence[dict[str, Any]], columns: Sequence[tuple[str, str]]
) -> list[tuple[int, str, list[float | None]]]:
    """Each step and stage of a run's `metrics`, with its value for each (split, measure)."""
    found = {(row['step'], row['stage'], row['split']): row for row in rows}
    return [
        (step, stage, [found.get((step, stage, split), {}).get(key) for split, key in columns])
        for step, stage in dict.fromkeys(key[:2] for key in found)
    ]
