"""Puts each finished stage to the checks of `health`, and keeps their warnings."""

from collections.abc import Sequence

import numpy as np
import torch

from ..datasets.sampling import evenly
from ..engine.stage import BaseStage
from ..engine.stages.energy import Energy
from ..engine.stages.labelling import Labels, Segmentation
from ..engine.stages.preparation import source_of
from ..evaluation.chance import held_out_scores
from ..evaluation.scores import is_identity
from .health import (
    chance_warnings,
    erosion_warnings,
    identity_warning,
    lost_classes,
    lost_warning,
    shrinking_warnings,
)

PROBE_IMAGES, CLASSIFIER_IMAGES, EROSION_IMAGES = 1000, 200, 200


def held_out_trial(labels: Labels, indices: Sequence[int]) -> np.ndarray | None:
    """If averages are cached: scores (images, classes), each from a classifier of the others."""
    levels = labels.context.networks.cached_levels
    if not (labels.features and labels.features.done and levels and levels.pooled):
        return None
    pooled = labels.features.store.stack(indices, len(levels.levels) - 1)
    tags = source_of(labels.context, 'train', None).tags(indices).numpy()
    return held_out_scores(pooled.reshape(len(indices), -1), tags)


@torch.no_grad()
def _chance_warnings(seeds: Labels, tags: np.ndarray) -> list[str]:
    """The run's own classifier may know its images by heart, so a held-out one is judged too."""
    trials, chosen = [], evenly(range(len(tags)), PROBE_IMAGES)
    if (scores := held_out_trial(seeds, chosen)) is not None:
        trials.append((scores, tags[chosen]))
    stage = seeds.inputs.get('classifier')
    if stage and stage.trains and (prior := getattr(stage.load(), 'prior', None)):
        chosen = evenly(range(len(tags)), CLASSIFIER_IMAGES)
        batches = source_of(seeds.context, 'train', seeds.features).batches(chosen)
        found = torch.cat([prior(batch.inputs) for batch in batches])
        trials.append((found.flatten(1).cpu().numpy(), tags[chosen]))
    return chance_warnings(seeds.context.classes, trials)


def _erosion_warnings(refined: Labels, earlier: Sequence[BaseStage]) -> list[str]:
    plain = next((s for s in earlier if s.name == f'step{refined.step}-unary'), None)
    if not (isinstance(refined, Segmentation) and isinstance(plain, Segmentation)):
        return []
    chosen = evenly(sorted({*plain.indices} & {*refined.indices}), EROSION_IMAGES)
    pairs = ((plain.store.read(index), refined.store.read(index)) for index in chosen)
    return erosion_warnings(refined.step, pairs)


def _shrinking_warnings(latest: Labels, chain: Sequence[BaseStage]) -> list[str]:
    """Follows the model's own labels: the refined ones, or the unary's if nothing refines them."""
    stages = [stage for stage in chain if isinstance(stage, Segmentation)]
    steps = [stage for stage in stages if stage.kind == stages[-1].kind and stage.done]
    if latest not in steps[1:]:
        return []
    steps = steps[: steps.index(latest) + 1]
    stored = set(latest.indices).intersection(*(stage.indices for stage in steps))
    chosen = evenly(sorted(stored), EROSION_IMAGES)
    areas = [sum(int(np.count_nonzero(stage.store.read(i))) for i in chosen) for stage in steps]
    return shrinking_warnings(areas)


def _is_idle(stage: BaseStage) -> bool:
    row = stage.record['energy'] if isinstance(stage, Energy) else {}
    return 'labelled' in row and is_identity(row['changed'], row['labelled'])


def examine(stage: BaseStage, chain: Sequence[BaseStage]) -> list[str]:
    """The warnings about a finished stage that are new: no earlier one has given them."""
    context, state = stage.context, stage.context.folder.state
    if not isinstance(stage, Labels | Energy) or stage.folder.name in state.get('warnings', {}):
        return []
    earlier, found, lost = [s for s in chain[: chain.index(stage)] if s.done], [], []
    if isinstance(stage, Labels):
        source = source_of(context, 'train', None)
        tags = source.tags(range(len(source.samples))).numpy()
        found += stage.warnings()
        found += _chance_warnings(stage, tags) if stage.kind == 'seeds' else []
        found += _erosion_warnings(stage, earlier) if stage.kind == 'pairwise' else []
        found += _shrinking_warnings(stage, chain)
        lost = lost_classes(tags, stage.indices, stage.store.read)
        known = {tag for s in earlier for tag in state.get('lost', {}).get(s.folder.name, ())}
        if names := [context.classes[tag] for tag in lost if tag not in known]:
            found.append(lost_warning(stage.name, names))
    elif _is_idle(stage) and not any(map(_is_idle, earlier)):
        found.append(identity_warning(stage.step))
    with context.folder.changing():
        state.setdefault('warnings', {})[stage.folder.name] = found
        state.setdefault('lost', {})[stage.folder.name] = lost
    return found
