"""Notices from the tags alone that a run is failing."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from ..errors import listing
from ..evaluation.chance import held_out_scores, is_chance
from .batches import evenly
from .context import Context
from .stage import Stage
from .stages.labelling import Labels, Segmentation
from .stages.preparation import source_of
from .stages.training import Train

IMAGES = 20  # looked at for each class
FEWEST = 5  # with fewer images, a class may be absent from them all by chance
LEAST_SHARE = 0.2
IDENTITY_SHARE = 0.005  # of the labelled pixels, which may be a hundredth of all
PROBE_IMAGES, CLASSIFIER_IMAGES = 1000, 200


def lost_classes(labels: Labels) -> list[str]:
    """The classes that a finished stage finds in under a fifth of the images tagged with them."""
    tagged: dict[int, list[int]] = {}
    for index in labels.indices:
        for tag in labels.context.data.splits['train'].samples[index].tags:
            tagged.setdefault(tag, []).append(index)
    lost = []
    for tag, indices in sorted(tagged.items()):
        found = [(labels.store.read(index) == tag).any() for index in evenly(indices, IMAGES)]
        if len(found) >= FEWEST and sum(found) < LEAST_SHARE * len(found):
            lost.append(labels.context.classes[tag])
    return lost


def is_identity(before: Labels, after: Labels) -> bool:
    """Whether propagation changes next to nothing, in the images that leave it a choice."""
    data = after.context.data
    least = 1 + (data.dataset.kind == 'cover')
    free = [i for i in before.indices if len(data.splits['train'].samples[i].tags) >= least]
    pairs = [(before.store.read(i), after.store.read(i)) for i in evenly(free, 3 * IMAGES)]
    changed = sum(np.count_nonzero(old != new) for old, new in pairs)
    return bool(changed < IDENTITY_SHARE * sum(np.count_nonzero(old | new) for old, new in pairs))


@torch.no_grad()
def chance_classes(seeds: Labels) -> list[str]:
    """The classes whose tags a classifier cannot tell.

    The run's own may know its training images by heart. So where the features are cached, one like
    it is also judged on images that it has not seen. None of them is from `val`.
    """
    context, source = seeds.context, source_of(seeds.context, 'train', seeds.features)
    every, levels, trials = range(len(source.samples)), context.networks.cached_levels, []
    if seeds.features and levels and levels.pooled:
        chosen = evenly(every, PROBE_IMAGES)
        pooled = seeds.features.store.stack(chosen, len(levels.levels) - 1)
        tags = source.tags(chosen).numpy()
        trials.append((held_out_scores(pooled.reshape(len(chosen), -1), tags), tags))
    stage = seeds.inputs.get('classifier')
    if isinstance(stage, Train) and (prior := getattr(stage.load(), 'prior', None)):
        chosen = evenly(every, CLASSIFIER_IMAGES)
        scores = torch.cat([prior(batch.inputs) for batch in source.batches(chosen)])
        trials.append((scores.flatten(1).cpu().numpy(), source.tags(chosen).numpy()))
    return [
        name
        for number, name in enumerate(context.classes)
        if any(is_chance(scores[:, number], tags[:, number]) for scores, tags in trials)
    ]


def _faults(labels: Labels, chain: Sequence[Stage]) -> Iterator[str]:
    if labels.kind == 'seeds' and (names := chance_classes(labels)):
        yield (
            f'The classifier is no better than chance at {listing(names)}, so the masks of such a '
            'class mean little. Check those tags, add images, or use a larger view.size.'
        )
    if names := lost_classes(labels):
        yield (
            f'{labels.name} has lost {listing(names)}: each shows in under a fifth of the images '
            'tagged with it. Later stages learn from these labels. The training may be too short, '
            'or the recipe may be for another kind of data: see docs/kinds.md.'
        )
    if isinstance(labels, Segmentation) and labels.pairwise:
        unary = (s for s in chain if isinstance(s, Segmentation) and s.unary is labels.unary)
        before = next((stage for stage in unary if stage.done and not stage.pairwise), None)
        if before and is_identity(before, labels):
            yield (
                f'The SPN of step {labels.step} is nearly the identity: it changes under '
                f"{IDENTITY_SHARE:.1%} of the labelled pixels, so its masks are the unary's. "
                'It needs mined regions that differ from the labels that it is given.'
            )


def examine(stage: Stage, chain: Sequence[Stage]) -> list[str]:
    """The warnings about a finished stage that are new. `run.json` keeps them."""
    folder = stage.context.folder
    if not isinstance(stage, Labels) or stage.folder.name in folder.state.get('warnings', {}):
        return []
    found = list(_faults(stage, chain))
    with folder.changing() as state:
        state.setdefault('warnings', {})[stage.folder.name] = found
    return found


def warnings_of(context: Context, chain: Sequence[Stage]) -> list[str]:
    """All that `examine` has found."""
    known = context.folder.state.get('warnings', {})
    return [text for stage in chain if stage.done for text in known.get(stage.folder.name, [])]
