"""Offsets of a network's logits that give each class a wanted area.

Where a network is unsure, the most probable class is the commonest one, which is the background.
So its objects are smaller than those that it learned from, and a loop compounds that.
"""

from collections.abc import Sequence

import numpy as np

# The moves of a search, which reach 4 in all. They fall by less than half, so that a class can
# still answer the moves of the others.
MOVES = 1.2 * 0.7 ** np.arange(14)
TOLERANCE = 0.005  # of a class's area


def offsets_for_areas(
    images: Sequence[Sequence[np.ndarray]], num_classes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets (classes,), and the share of its wanted area that each class has without them.

    The background's offset is 0, and so is that of a class that is wanted nowhere.

    Args:
        images: For each, its classes (K,), their logits (K, cells) and their wanted areas (K,).
    """
    offsets, wanted = np.zeros(num_classes), np.zeros(num_classes)
    for classes, _, areas in images:
        wanted[classes] += areas

    def shares() -> np.ndarray:
        found = np.zeros(num_classes)
        for classes, logits, _ in images:
            best = (logits + offsets[classes, None]).argmax(0)
            found[classes] += np.bincount(best, minlength=len(classes))
        return np.divide(found, wanted, out=np.ones(num_classes), where=wanted > 0)

    before = shares()
    for move in MOVES:
        lacking = 1 - shares()[1:]
        offsets[1:] += move * np.sign(lacking) * (abs(lacking) > TOLERANCE)
    return offsets, before
