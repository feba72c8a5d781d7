"""For `em.few_images`: which images they are."""

import itertools
from collections import Counter
from collections.abc import Sequence

from ..datasets.sampling import evenly


def choose_subset(tags: Sequence[Sequence[int]], count: int) -> list[int]:
    """`count` images, shared among their rarest tags as equally as can be. None is a tag."""
    counts = Counter(itertools.chain.from_iterable(tags))
    groups: dict[int, list[int]] = {}
    for index, each in enumerate(tags):
        groups.setdefault(min(each, key=counts.__getitem__, default=0), []).append(index)
    chosen: list[int] = []
    for done, group in enumerate(sorted(groups.values(), key=len)):
        chosen += evenly(group, (count - len(chosen)) // (len(groups) - done))
    return sorted(chosen)
