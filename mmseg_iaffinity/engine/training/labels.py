"""The labels that a network is trained on, from those that stages have stored."""

import numpy as np

from ...datasets.checked import Split
from ...formats.masks import UNKNOWN
from ...formats.stored.shards import ArrayStore
from .randomness import derive_seed

SMALL = 0.03  # of an image


def with_small_objects(labels: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """`labels` (h, w), with each small object of `seeds` (h, w) that has lost half its pixels."""
    from skimage.measure import label

    objects = label(seeds * (seeds != UNKNOWN))
    areas, kept = (np.bincount(objects.ravel(), each) for each in (None, (labels == seeds).ravel()))
    lost = (areas < SMALL * seeds.size) & (2 * kept <= areas)
    lost[0] = False
    return np.where(lost[objects], seeds, labels)


class MixedLabels:
    """The `seeds` of a `share` of the images, which the random `seed` picks. The others have the
    labels of `store`, with the seeds' small objects, which each step would otherwise wear down."""

    def __init__(self, store: ArrayStore, seeds: ArrayStore, share: float, seed: int) -> None:
        self.store, self.seeds, self.share, self.seed = store, seeds, share, seed

    def read(self, index: int) -> np.ndarray:
        seeds = self.seeds.read(index)
        if derive_seed(self.seed, 'mixed', index) % 1000 < 1000 * self.share:
            return seeds
        return with_small_objects(self.store.read(index), seeds)


class TrainingLabels:
    """A store of labels as training reads it: under any drawn mask, and unknown without data."""

    def __init__(self, store: ArrayStore | MixedLabels, split: Split) -> None:
        self.store, self.split = store, split

    def read(self, index: int) -> np.ndarray:
        return self.split.amended(index, self.store.read(index))
