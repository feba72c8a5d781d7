"""What the tags alone say about a data set: what cannot be learned, and which kind it is."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import listing
from .base import Sample
from .sampling import tag_flags

FEW = 10  # images of a class
MOST_PAIRS = 5


def unlearnable(samples: Sequence[Sample], classes: Sequence[str], kind: str) -> Iterator[str]:
    """A warning for each way in which the tags cannot tell a class apart."""
    flags = tag_flags(samples, len(classes)).astype(np.float32)
    counts, names = flags.sum(0), np.array(classes)
    everywhere = (counts == len(samples)) & (counts > 0)
    if kind == 'cover' and (counts > 0).sum() == 1:
        yield (
            f'Cover has no background, so with the one class {names[counts > 0][0]} every pixel '
            'gets it, and the scores mean nothing. Tag what else is there, or use folder_objects.'
        )
    # In cover, one such class is whatever the others are not.
    if everywhere.sum() > (kind == 'cover'):
        yield (
            f'Every training image is tagged {listing(names[everywhere])}, so the tags cannot show '
            'where. Add images without, or cut the images into tiles and tag those.'
        )
    both, varies = flags.T @ flags, (counts > 0) & ~everywhere
    together = np.triu((both == counts) & (both == counts[:, None]) & varies, 1)
    for first, second in np.argwhere(together)[:MOST_PAIRS]:
        yield (
            f'{classes[first]} and {classes[second]} are always tagged together, so they cannot be '
            'told apart. Add images with only one of them, or merge them.'
        )
    if (few := (counts > 0) & (counts < FEW)).any():
        yield f'Fewer than {FEW} training images show {listing(names[few])}: too few to learn from.'
    if kind == 'cover' and (bare := sum(not sample.tags for sample in samples)):
        yield f'{bare:,} training image(s) have no tag, and cover has no use for those.'


def likely_kind(samples: Sequence[Sample]) -> tuple[str, str] | None:
    """The kind that the tags show, and why. They show only findings."""
    bare = sum(not sample.tags for sample in samples) / max(len(samples), 1)
    if len(samples) < 2 * FEW or not 0.4 <= bare < 1:
        return None
    return 'findings', f'{bare:.0%} of the training images have no tag'


def better_config(samples: Sequence[Sample], kind: str) -> str | None:
    """Advice, if the tags show another kind than the config's."""
    likely = likely_kind(samples)
    if not likely or likely[0] == kind:
        return None
    return f'{likely[1]}, so folder_{likely[0]} may suit them better than this config.'


def deciding_question(samples: Sequence[Sample]) -> str:
    """Where the tags cannot tell the kind. Several objects in an image look like cover to them."""
    if sum(not sample.tags for sample in samples) > 0.02 * len(samples):
        return (
            'Are the tagged things small flaws on something else, such as spots or cracks? If so, '
            'use folder_findings. If they are things in their own right, use folder_objects.'
        )
    return (
        "Is every pixel one of its image's tags, as in land or tissue? If so, use folder_cover. "
        'If there is a background too, use folder_objects.'
    )
