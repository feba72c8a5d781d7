"""For `em.few_images`: which images they are, and a store that holds only theirs."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..formats.store import ArrayStore
from .batches import evenly


def choose_few(tags: Sequence[Sequence[int]], count: int) -> list[int]:
    """`count` images, shared among their rarest tags as equally as can be. None is a tag."""
    counts = Counter(itertools.chain.from_iterable(tags))
    groups: dict[int, list[int]] = {}
    for index, each in enumerate(tags):
        groups.setdefault(min(each, key=counts.__getitem__, default=0), []).append(index)
    chosen: list[int] = []
    for done, group in enumerate(sorted(groups.values(), key=len)):
        chosen += evenly(group, (count - len(chosen)) // (len(groups) - done))
    return sorted(chosen)


class PartialStore(ArrayStore):
    """Some images have empty records. Reading one of those computes it, with `record`."""

    def __init__(self, folder: Path, record: Callable[[int], Sequence[np.ndarray]]) -> None:
        super().__init__(folder)
        self.record = record

    def read(self, index: int, field: int = 0) -> np.ndarray:
        try:
            return super().read(index, field)
        except IndexError:
            return self.record(index)[field]
