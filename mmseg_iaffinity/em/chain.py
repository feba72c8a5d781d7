"""The paper's Algorithm 1, as a chain of stages. Building it computes nothing."""

from collections.abc import Iterator

from ..models import RegionVoting
from .context import Context
from .stage import Stage
from .stages.energy import Energy
from .stages.export import Export
from .stages.labelling import Labels, Seeds, Segmentation
from .stages.mining import Mined, Voted
from .stages.outside_seeds import outside_seeds
from .stages.preparation import Features, Superpixels
from .stages.psa import SureRegions, Walk
from .stages.scoring import Samples, Score
from .stages.training import Train


def em_loop(run: Context, features: Features | None, seeds: Labels) -> Iterator[Stage]:
    em, regions = run.settings.em, Superpixels(run)
    tagger = Train(run, 'classifier', 0, features) if em.predicted_tags else None
    labels, unary, confidence, pairwise = seeds, None, None, None
    for step in range(1, em.steps + 1):
        # M-step: the last labels train the unary network, ...
        unary = Train(run, 'unary', step, features, labels, previous=unary)
        yield (labels := (final := Segmentation(run, unary, None, tagger)))
        # ... whose confident regions ...
        if em.mining and isinstance(run.component('mining'), RegionVoting):
            yield (labels := Voted(run, unary, regions))
        elif em.mining:
            confidence = Train(
                run, 'confidence', step, features, labels, regions, previous=confidence, donor=unary
            )
            yield (labels := Mined(run, confidence, regions))
        if em.affinity:
            if em.pairwise_on_seeds and step == 1:
                name = 'step1-pairwise-net-on-seeds'
                pairwise = Train(run, 'pairwise', step, features, seeds, regions, unary, name=name)
            # ... train the pairwise network.
            pairwise = Train(run, 'pairwise', step, features, labels, regions, unary, pairwise)
            # E-step: propagate the unary's scores.
            yield (final := Segmentation(run, unary, pairwise, tagger))
            yield Energy(final, supervision=labels)
            labels = final
    yield Export(final, labels.tool)


def psa_loop(run: Context, features: Features | None, seeds: Labels) -> Iterator[Stage]:
    """The baseline: PSA, with each step's walked maps as the next step's class maps."""
    maps, network = seeds, None
    for step in range(1, run.settings.em.steps + 1):
        yield (sure := SureRegions(step, maps))
        network = Train(run, 'psa', step, features, sure, previous=network)
        yield (maps := Walk(sure, network))


def build_chain(run: Context) -> list[Stage]:
    """Every stage of a run, each after those that it needs."""
    cached, val = run.settings.features is not None, run.data.splits.get('val')
    features = Features(run, 'train') if cached else None
    val_features = Features(run, 'val') if cached and val and val.masked else None
    if run.settings.seeds_from:
        seeds = outside_seeds(run, features, run.settings.seeds_from)
    else:
        seeds = Seeds(run, features, Train(run, 'classifier', 0, features))
    loop, samples = psa_loop if run.settings.em.method == 'psa' else em_loop, Samples(run)
    chain: dict[str, Stage] = {}

    def add(stage: Stage) -> None:
        if stage.name not in chain:
            for needed in stage.inputs.values():
                add(needed)
            chain[stage.name] = stage

    for stage in (seeds, *loop(run, features, seeds)):
        add(Score(stage, samples, val_features) if isinstance(stage, Labels) else stage)
    return list(chain.values())
