"""Paired bootstrap intervals over images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .scores import class_mean, class_scores

RESAMPLES, CHUNK = 1000, 250
Statistic = Callable[[np.ndarray], np.ndarray]  # from sums over images (B, ...) to scores (B,)
STATISTICS: dict[str, Statistic] = {
    'miou': lambda totals: class_mean(class_scores(totals)['miou']),
    'precision': lambda totals: class_mean(class_scores(totals)['precision']),
    'energy': lambda totals: totals[:, 0, 0] / totals[:, 1, 0],
}


@dataclass(frozen=True)
class Difference:
    mean: float
    low: float
    high: float
    by_seed: tuple[float, ...]


def paired_difference(pairs: Sequence[tuple[np.ndarray, np.ndarray]], measure: str) -> Difference:
    """The first less the second, averaged over `pairs`, with its 95% interval.

    Each pair holds one random seed's per-image counts (images, ...), for the same images. Every
    resample of the images is applied to all of them.
    """
    statistic, images = STATISTICS[measure], len(pairs[0][0])
    shape, rng = pairs[0][0].shape[1:], np.random.default_rng(0)
    flat = [[side.reshape(images, -1).astype(float) for side in pair] for pair in pairs]

    def differences(weights: np.ndarray) -> np.ndarray:
        scores = [[statistic((weights @ side).reshape(-1, *shape)) for side in p] for p in flat]
        return np.array([first - second for first, second in scores])

    def resample() -> np.ndarray:
        drawn = rng.integers(images, size=(CHUNK, images))
        return np.array([np.bincount(row, minlength=images) for row in drawn], float)

    by_seed = differences(np.ones((1, images)))[:, 0]
    means = np.concatenate([differences(resample()).mean(0) for _ in range(RESAMPLES // CHUNK)])
    low, high = np.percentile(means, [2.5, 97.5]).tolist()
    return Difference(float(by_seed.mean()), low, high, tuple(by_seed.tolist()))
