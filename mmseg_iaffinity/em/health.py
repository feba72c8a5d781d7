"""Notices from the tags alone that the loop is destroying its own labels."""

import functools

from .batches import evenly
from .stages.labelling import Labels

IMAGES = 20  # looked at for each class
FEWEST = 5  # with fewer images, a class may be absent from them all by chance
LEAST_SHARE = 0.2


def lost_classes(labels: Labels) -> list[str]:
    """The classes that a finished stage finds in under a fifth of the images tagged with them."""
    tagged: dict[int, list[int]] = {}
    for index, sample in enumerate(labels.context.data.splits['train'].samples):
        for tag in sample.tags:
            tagged.setdefault(tag, []).append(index)
    read, lost = functools.lru_cache(IMAGES)(labels.store.read), []
    for tag, indices in sorted(tagged.items()):
        found = [(read(index) == tag).any() for index in evenly(indices, IMAGES)]
        if len(found) >= FEWEST and sum(found) < LEAST_SHARE * len(found):
            lost.append(labels.context.classes[tag])
    return lost


def warn_of_lost_classes(labels: Labels) -> None:
    if lost := lost_classes(labels):
        names = ', '.join(lost[:8]) + (f' and {len(lost) - 8} more' if len(lost) > 8 else '')
        labels.context.journal.console.say(
            f'Warning: {labels.name} has lost {names}: each shows in under a fifth of the images '
            'tagged with it. Later stages learn from these labels, so look at the training that '
            'they come from; it may be too short.'
        )
