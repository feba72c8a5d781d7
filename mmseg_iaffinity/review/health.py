"""Notices from the tags alone that a run is failing."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..datasets.sampling import evenly
from ..errors import listing
from ..evaluation.chance import is_chance
from ..evaluation.scores import IDENTITY_PERCENT

IMAGES = 20  # looked at for each class
FEWEST = 5  # with fewer images, a class may be absent from them all by chance
LEAST_SHARE = 0.2
LEAST_KEPT = 2 / 3  # of the objects' area; a sound SPN trims halos and keeps over four fifths
LEAST_LEFT = 0.8  # of their area at step 1; sound runs keep over 0.85 of it


def lost_classes(
    tags: np.ndarray, indices: Sequence[int], read: Callable[[int], np.ndarray]
) -> list[int]:
    """The classes that show in under a fifth of the images tagged with them.

    Args:
        tags: Boolean (images, classes).
        indices, read: The images that have labels, and what gives the labels (h, w) of one.
    """
    lost = []
    for tag in range(1, tags.shape[1]):
        tagged = evenly([index for index in indices if tags[index, tag]], IMAGES)
        found = [(read(index) == tag).any() for index in tagged]
        if len(found) >= FEWEST and sum(found) < LEAST_SHARE * len(found):
            lost.append(tag)
    return lost


def lost_warning(stage: str, names: Sequence[str]) -> str:
    return (
        f'{stage} has lost {listing(names)}: each shows in under a fifth of the images tagged with '
        'it. Later stages learn from these labels. The training may be too short, or the recipe '
        'may be for another kind of data: see docs/recipes.md.'
    )


def chance_warnings(
    classes: Sequence[str], trials: Sequence[tuple[np.ndarray, np.ndarray]]
) -> list[str]:
    """`trials` are classifiers' scores (images, classes), each with those images' tags."""
    names = [
        name
        for number, name in enumerate(classes)
        if any(is_chance(scores[:, number], tags[:, number]) for scores, tags in trials)
    ]
    return [
        f'The classifier is no better than chance at {listing(names)}, so the masks of such a '
        'class mean little. Check those tags, add images, or use a larger view.size.'
    ] * bool(names)


def identity_warning(step: int) -> str:
    return (
        f'The SPN of step {step} is nearly the identity: it changes under {IDENTITY_PERCENT}% of '
        "the labelled pixels, so its masks are the unary's. It needs mined regions that differ "
        'from the labels that it is given.'
    )


def erosion_warnings(step: int, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    """`pairs` are the labels (h, w) of some images before and after propagation."""
    areas = np.array([[np.count_nonzero(labels) for labels in pair] for pair in pairs])
    before, after = areas.reshape(-1, 2).sum(0)
    if after >= LEAST_KEPT * before:
        return []
    return [
        f'The refiner of step {step} turns {1 - after / before:.0%} of the object area into '
        'background, and later stages learn from that. Look at overview.png. If an SPN is wrong, '
        'raise pairwise.model.dice, or take all the pairwise.model settings of voc_vgg16.py.'
    ]


def shrinking_warnings(areas: Sequence[int]) -> list[str]:
    """`areas` are those of the objects in the same images, after each step from the first.

    A loss that is too slow to show in one step adds up. Only the step that reveals it warns.
    """
    small = [area < LEAST_LEFT * areas[0] for area in areas]
    if not small[-1] or any(small[:-1]):
        return []
    left = ', '.join(f'{area / areas[0]:.0%}' for area in areas)
    return [
        f'The objects shrink from step to step: in steps 1 to {len(areas)} they have {left} of '
        'their first area. If overview.png shows that more than halos is lost, find the stage '
        'that loses it in docs/method.md, under "Keeping the objects\' size".'
    ]
