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
    stacked = np.stack([np.log(areas + 1e-4), *([] if held_out is None else [held_out])], 2)
    beliefs = np.stack([tag_beliefs(stacked[:, c], tags[:, c]) for c in range(tags.shape[1])], 1)
    doubts = np.abs(beliefs - tags)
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
