"""Paired bootstrap intervals over images."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .scores import class_mean, class_scores

RESAMPLES = 1000
MOST_WEIGHTS = 1 << 22  # at once, as floats
Statistic = Callable[[np.ndarray], np.ndarray]  # from sums over images (B, ...) to scores (B,)
STATISTICS: dict[str, Statistic] = {
    'miou': lambda totals: class_mean(class_scores(totals)['miou']),
    'foreground_miou': lambda totals: class_mean(class_scores(totals)['miou'][..., 1:]),
    'precision': lambda totals: class_mean(class_scores(totals)['precision']),
    'energy': lambda totals: totals[:, 0, 0] / totals[:, 1, 0],
}


@dataclass(frozen=True)
class Difference:
    mean: float
    low: float
    high: float
    by_seed: tuple[float, ...]


@functools.lru_cache(4)
def _resamples(images: int) -> np.ndarray:
    """(RESAMPLES, images): how often each resample holds each image."""
    rng = np.random.default_rng(0)
    draws = (rng.integers(images, size=images) for _ in range(RESAMPLES))
    return np.array([np.bincount(drawn, minlength=images).astype(np.uint8) for drawn in draws])


def paired_difference(pairs: Sequence[tuple[np.ndarray, np.ndarray]], measure: str) -> Difference:
    """The first less the second, averaged over `pairs`, with its 95% interval.

    Each pair holds one random seed's per-image counts (images, ...), for the same images. Every
    resample of the images is applied to all of them.
    """
    counts = np.moveaxis(np.array(pairs, float), 2, 0)  # (images, seeds, 2, ...)
    flat, weights = counts.reshape(len(counts), -1), _resamples(len(counts))

    def differences(totals: np.ndarray) -> np.ndarray:
        """(B, seeds) from (B, columns of `flat`)."""
        scores = STATISTICS[measure](totals.reshape(-1, *counts.shape[3:]))
        return np.subtract(*scores.reshape(-1, 2).T).reshape(-1, len(pairs))

    by_seed = differences(flat.sum(0))[0]
    # Few, large products: on a busy machine, each one waits for all of BLAS's threads.
    parts = np.array_split(weights, 1 + weights.size // MOST_WEIGHTS)
    means = differences(np.concatenate([part.astype(float) @ flat for part in parts])).mean(1)
    low, high = np.percentile(means, [2.5, 97.5]).tolist()
    return Difference(float(by_seed.mean()), low, high, tuple(by_seed.tolist()))


def interval(counts: np.ndarray) -> tuple[float, float]:
    """The 95% interval of the mIoU of `counts` (images, 3, classes)."""
    found = paired_difference([(counts, np.zeros_like(counts))], 'miou')
    return found.low, found.high
