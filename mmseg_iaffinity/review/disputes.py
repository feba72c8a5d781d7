"""Finds the tags that are probably wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..datasets import Sample
from ..evaluation.presence import tag_beliefs


def disputed_tags(
    samples: Sequence[Sample], tags: np.ndarray, areas: np.ndarray, held_out: np.ndarray | None
) -> list[dict[str, Any]]:
    """The images with a tag, or a lack of one, that is likelier wrong than right.

    Args:
        tags, areas: (images, classes): the tags, and each class's share when the model has none.
        held_out: The scores of a classifier that never saw the image, since a network may have
            learned a wrong tag by heart.
    """

    def doubts_by(*evidence: np.ndarray) -> np.ndarray:
        classes = zip(np.stack(evidence, 2).swapaxes(0, 1), tags.T)
        return np.abs(np.stack([tag_beliefs(*each) for each in classes], 1) - tags)

    if held_out is None:
        doubts = doubts_by(np.log(areas + 1e-4))
    else:  # areas that were learned by heart fit the tags so well that they would decide alone
        doubts = (doubts_by(np.log(areas + 1e-4), held_out) + doubts_by(held_out)) / 2
    return [
        dict(
            index=index,
            image=samples[index].id,
            tags=samples[index].tags,
            doubt=round(float(doubts[index].max()), 4),
            missing=np.flatnonzero((doubts[index] > 0.5) & ~tags[index]).tolist(),
            unseen=np.flatnonzero((doubts[index] > 0.5) & tags[index]).tolist(),
        )
        for index in np.argsort(-doubts.max(1), kind='stable').tolist()
        if doubts[index].max() > 0.5
    ]
