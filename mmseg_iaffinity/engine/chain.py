"""Gathers the stages that a run's components ask for. Building the chain computes nothing."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

from mmseg.registry import MODELS

from ..components import ImageBatch, ImageMaker, Refiner, Run
from ..datasets.sampling import evenly
from ..errors import UserError
from .config.settings import setting
from .context import Context
from .rules import METHOD
from .stage import BaseStage
from .stages.areas import KeptAreas, can_keep_areas
from .stages.by_rule import MapLabels, RuleLabels
from .stages.drawn import Drawn, TrainOnMasks
from .stages.energy import Energy
from .stages.export import Export
from .stages.labelling import TOOLS, Labels, Segmentation
from .stages.outside_seeds import outside_seeds
from .stages.preparation import Features, SecondFeatures, Superpixels, source_of, viewer
from .stages.scoring import Samples, Score
from .stages.synthetic import Synthetic
from .stages.training import Extras, Train
from .unread_levels import unread_levels

S = TypeVar('S', bound=BaseStage)


class ChainBuilder:
    """The `Run` that components see, which documents these methods."""

    def __init__(self, context: Context) -> None:
        self.context, self.em = context, context.settings.em
        self.steps, self.classes = range(1, self.em.steps + 1), context.classes
        self.view, self.component = context.view, context.rules.get
        self.settings_of = context.rules.settings_of
        self.features = Features(context, 'train') if context.settings.features else None
        self.stages: dict[str, BaseStage] = {}
        self.seeds: Labels | None = None
        self.drawn = Drawn(context) if context.data.splits['train'].drawn else None
        self.tags = context.given_tags

    def _stored_for(self, kind: str, step: int) -> Sequence[int] | None:
        return self.component(METHOD).kept_images(self, kind, step)

    def keep(self, stage: S) -> S:
        """`stage`, or the equal one that was asked for before."""
        kept: Any = self.stages.setdefault(stage.name, stage)
        if kept.fingerprint != stage.fingerprint:
            raise UserError(
                f'The method asks for two different stages called {stage.name}. A step has one '
                'stage of labels of each kind, and a second training of a network needs a `name`.'
            )
        return kept

    @functools.cached_property
    def superpixels(self) -> Superpixels:
        return Superpixels(self.context, self._stored_for('superpixels', 0))

    def train(
        self,
        network: str,
        *,
        step: int,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        extras: Sequence[Extras] = (),
        masks_alone: bool = False,
        **inputs: Any,
    ) -> Train:
        if masks_alone and not self.drawn:
            raise UserError('This method learns from masks alone. Give some with --train-masks.')
        if self.em.seed_share >= 1:
            raise UserError(f'em.seed_share must be below 1, not {self.em.seed_share}.')
        name, previous = name or f'step{step}-{network}-net', None
        if settings is not None:
            self.context.networks.add(network, dict(settings))
        for stage in self.stages.values():
            if stage.name == name:
                break
            if isinstance(stage, Train) and stage.network == network:
                previous = stage
        inputs |= dict(features=self.features, previous=previous)
        if self.drawn:
            kind = MODELS.get(self.context.networks.section(network).model['type'])
            if inputs.get('labels') or masks_alone or kind.takes_labels:
                extras = [*extras, self.drawn]
        if self.em.seed_share and network == 'unary' and inputs.get('labels'):
            inputs['seeds'] = None if inputs['labels'] is self.seeds else self.seeds
        make = TrainOnMasks if masks_alone else Train
        trained = self.keep(make(self.context, network, name, step, inputs, extras))
        if self.em.keep_areas and can_keep_areas(trained):
            return cast(Train, self.keep(KeptAreas(trained)))
        return trained

    def synthesize(self, name: str, maker: ImageMaker, *, images: int) -> Synthetic:
        return Synthetic(self.context, name, maker, images)

    def encode(self, size: Sequence[int]) -> SecondFeatures:
        return SecondFeatures(self.context, size)

    def _by_rule(self, make: type[RuleLabels], kind: str, **arguments: Any) -> RuleLabels:
        if kind not in TOOLS:
            raise ValueError(f'the kind of labels must be one of {list(TOOLS)}, not {kind!r}')
        arguments['subset'] = self._stored_for(kind, arguments['step'])
        return self.keep(
            make(self.context, cast(Run, self), kind, features=self.features, **arguments)
        )

    def label(
        self, kind: str, *, step: int, rule: Any, needs_tags: bool = True, **inputs: BaseStage
    ) -> RuleLabels:
        about = dict(rule=rule, settings=self.settings_of(rule), needs_tags=needs_tags)
        return self._by_rule(RuleLabels, kind, step=step, inputs=inputs, **about)

    def label_by_maps(
        self, kind: str, *, step: int, rule: Any, settings: Mapping[str, Any], **inputs: BaseStage
    ) -> RuleLabels:
        return self._by_rule(
            MapLabels, kind, step=step, rule=rule, settings=settings, inputs=inputs
        )

    def segment(
        self, *, unary: Train, pairwise: Train | None = None, refiner: Refiner | None = None
    ) -> Segmentation:
        classifier = self.train('classifier', step=0) if self.em.predicted_tags else None
        subset = self._stored_for('pairwise' if pairwise or refiner else 'unary', unary.step)
        return self.keep(Segmentation(self.context, unary, pairwise, refiner, classifier, subset))

    def measure_energy(self, refined: Segmentation, *, supervision: Labels) -> None:
        self.keep(Energy(refined, supervision))

    def export(self, final: Segmentation) -> None:
        if not isinstance(final, Segmentation):
            raise ValueError('only a result of `run.segment` can be exported')
        *_, last = (stage for stage in self.stages.values() if isinstance(stage, Labels))
        self.keep(Export(final, last.tool))

    def sample(self, count: int) -> Iterator[ImageBatch]:
        source = source_of(self.context, 'train', self.features)
        return source.batches(evenly(range(len(source.samples)), count))

    def viewer(self) -> Callable[[ImageBatch, float, bool], Any]:
        return viewer(self.context)


def build_chain(context: Context) -> list[BaseStage]:
    """Every stage of a run, each after those that it needs, and a score for all labels."""
    run, val = ChainBuilder(context), context.data.splits.get('val')
    needs_seeds = run.component(METHOD).needs_seeds
    if needs_seeds and context.settings.seeds_from:
        run.seeds = run.keep(outside_seeds(context, run.features, context.settings.seeds_from))
    elif needs_seeds:
        with setting('seeds'):
            run.seeds = run.component('seeds').build(run)
    with setting(METHOD):
        run.component(METHOD).build(run, seeds=run.seeds)
    if context.settings.refiner != {'type': 'SPN'} and 'refiner' not in context.rules.in_use():
        raise UserError('The setting refiner has no effect, as this em.method asks for none.')
    if context.at_test.stated() and not any(isinstance(s, Export) for s in run.stages.values()):
        raise UserError('The section `test` is for a model, and this method makes none.')
    val_features = Features(context, 'val') if run.features and val and val.masked else None
    samples, chain = Samples(context), dict[str, BaseStage]()

    def add(stage: BaseStage) -> None:
        if stage.name not in chain:
            for needed in stage.inputs.values():
                add(needed)
            chain[stage.name] = stage

    # A network is trained when something first needs it, and not at all if nothing does.
    for stage in run.stages.values():
        if not stage.trains:
            add(Score(stage, samples, val_features) if isinstance(stage, Labels) else stage)
    context.unread_levels = unread_levels(context, list(chain.values()))
    return list(chain.values())
