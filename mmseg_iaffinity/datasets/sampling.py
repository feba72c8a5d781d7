"""Choosing among a split's images, and their tags as a matrix."""

from collections.abc import Sequence

import numpy as np

from .base import Sample


def evenly(items: Sequence[int], count: int) -> Sequence[int]:
    """At most `count` of `items`, evenly spaced."""
    return items if len(items) <= count else [items[i * len(items) // count] for i in range(count)]


def tag_flags(samples: Sequence[Sample], classes: int) -> np.ndarray:
    """Boolean (images, classes). The background's column is not set."""
    flags = np.zeros((len(samples), classes), bool)
    for row, sample in zip(flags, samples):
        row[list(sample.tags)] = True
    return flags
