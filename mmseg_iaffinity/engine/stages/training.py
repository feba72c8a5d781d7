"""The stage that trains a network."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import torch
from mmengine.dist import is_main_process
from mmengine.optim import build_optim_wrapper
from mmseg.registry import PARAM_SCHEDULERS

from ...errors import UserError
from ...formats.files import read_json, write_json
from ...formats.stored.weights import load_checkpoint, save_checkpoint
from ...methods.image_subset import choose_subset
from ...models import Network
from ...models.common.maps import resize_scores
from ..config.settings import Training, setting
from ..context import Context
from ..stage import BaseStage
from ..training.batches import Batch, Extra, TrainingBatches, crop_size
from ..training.labels import MixedLabels, TrainingLabels
from ..training.precision import wrapper_for
from ..training.randomness import derive_seed, seed_torch
from ..training.runner import Point, train
from .preparation import Features, image_settings, source_of, subset_settings

SHORTEST = 0.25  # the share of its iterations that `most_epochs` leaves a network
TOOLS = {
    'classifier': 'make-seeds',
    'unary': 'train-unary',
    'confidence': 'mine-regions',
    'pairwise': 'train-pairwise',
}


def scaled_schedule(context: Context, network: str) -> dict[str, Any]:
    """A network's iterations, optimiser and rates, with every length times `schedule_scale`."""
    section: Training = copy.deepcopy(context.networks.section(network))
    scale, images = context.settings.schedule_scale, len(context.data.splits['train'].samples)
    if not section.iterations and not section.epochs:
        raise UserError(f'The config needs {network}.iterations or {network}.epochs.')
    full = section.iterations or (section.epochs or 0) * images / section.batch_size
    if section.most_epochs:  # with few images, a network would learn its labels' mistakes by heart
        full = min(full, max(section.most_epochs * images / section.batch_size, full * SHORTEST))
    iterations = max(1, round(full * scale))
    given = section.param_scheduler
    schedulers = [given] if isinstance(given, dict) else given or []
    for scheduler in schedulers:
        for key in scheduler.keys() & {'begin', 'end', 'step_size', 'T_max'}:
            scheduler[key] = math.ceil(scheduler[key] * scale)
        if 'milestones' in scheduler:
            scheduler['milestones'] = [math.ceil(at * scale) for at in scheduler['milestones']]
        # With `end` one past the last iteration, PolyLR is the paper's (1 - k / K) ^ power.
        scheduler.setdefault('end', iterations + 1)
        scheduler['by_epoch'] = False
    wrapper = {'type': 'OptimWrapper', **section.optim_wrapper}
    if context.settings.amp and wrapper['type'] == 'OptimWrapper':
        wrapper['type'] = 'AmpOptimWrapper'
    return dict(iterations=iterations, optim_wrapper=wrapper, param_scheduler=schedulers)


def _architecture(section: Training) -> dict[str, Any]:
    """The settings of a network's backbone, but for how much of it learns."""
    backbone = section.model.get('backbone') or {}
    return {key: value for key, value in backbone.items() if key != 'frozen_stages'}


class Extras(BaseStage):
    """A stage that adds to each batch of a training."""

    def settings_for(self, train: 'Train') -> dict[str, Any]:
        """What decides its part of that training, beside its own fingerprint."""
        return {}

    @abstractmethod
    def extra(self, train: 'Train') -> Extra: ...


class Train(BaseStage):
    """Trains the config's section `network`.

    Args:
        inputs: The stages that it learns from, any of which may be None.
            `features` are the cached ones.
            `labels` and `regions` are in the batches. If one is kept for a few images, the
            network sees only those. `seeds` replace `labels` in `em.seed_share` of the images.
            `unary` gives scores, afresh for each batch.
            `previous` is the same network a step earlier, to go on from under `warm_start`.
            `donor` is the unary whose backbone it otherwise takes under `start_from_unary`.
    """

    trains = True

    def __init__(
        self,
        context: Context,
        network: str,
        name: str,
        step: int,
        inputs: Mapping[str, Any],
        extras: Sequence[Extras] = (),
    ) -> None:
        self.context, self.network, self.extras = context, network, extras
        self.section: Training = context.networks.section(network)
        self.features: Features | None = inputs.get('features')
        self.unary: Train | None = inputs.get('unary')
        self.seeds, previous, donor = map(inputs.get, ('seeds', 'previous', 'donor'))
        self.previous: Train | None = previous if self.section.warm_start else None
        wants_donor = self.section.start_from_unary and not self.previous
        backbone = _architecture(self.section)
        fits = donor and backbone and _architecture(donor.section) == backbone
        self.donor: Train | None = donor if wants_donor and fits else None
        self.lacks_donor = wants_donor and not fits
        self.maps = {role: inputs[role] for role in ('labels', 'regions') if inputs.get(role)}
        self.schedule = scaled_schedule(context, network)
        self.images: int = self.schedule['iterations'] * self.section.batch_size
        self.subset = next((stage.subset for stage in self.maps.values() if stage.subset), None)
        tags, count = context.given_tags, context.settings.em.few_images
        if count and count < len(tags) and network in ('confidence', 'pairwise'):
            self.subset = self.subset or choose_subset(tags, count)  # under any method
        self.earlier_iterations: int = previous.last_iteration if previous else 0
        self.last_iteration: int = self.earlier_iterations + self.schedule['iterations']
        self.seed, self._reported = derive_seed(context.settings.seed, name), 0
        settings = context.networks.settings_of(network) | image_settings(context)
        settings[network] |= self.schedule
        settings |= {'seed': context.settings.seed, 'tags': context.data.splits['train'].tags_hash}
        with setting(f'{network}.pipeline'):
            settings |= {'padded': size} if (size := crop_size(self.section.pipeline)) else {}
        settings |= {'seed_share': context.settings.em.seed_share} if self.seeds else {}
        settings |= subset_settings(self.subset)
        inputs = dict(inputs, previous=self.previous, donor=self.donor)
        for each in extras:
            settings |= each.settings_for(self)
            inputs[each.name] = each
        tool = TOOLS.get(network, 'train-pairwise' if step else 'make-seeds')
        super().__init__(context, name, settings, inputs, step, tool)

    def load(self) -> Network:
        """The trained network, ready to predict."""
        network = self.context.networks.build(self.network)
        network.load_state_dict(load_checkpoint(self.folder / 'weights.pth')['state_dict'])
        network = network.to(self.context.device).eval()
        self.context.networks.align(self.network, network)
        network.amp = self.context.amp
        return network

    def _schedule_here(self) -> dict[str, Any]:
        """The device's own wrapper is not in the fingerprint, so that a run can move."""
        schedule, context = copy.deepcopy(self.schedule), self.context
        if context.settings.amp and schedule['optim_wrapper']['type'] == 'AmpOptimWrapper':
            kind = wrapper_for(context.device) if context.amp else 'OptimWrapper'
            schedule['optim_wrapper']['type'] = kind
        return schedule

    def batches(self) -> TrainingBatches:
        stores = {name: stage.store for name, stage in self.maps.items()}
        if self.seeds:
            share = self.context.settings.em.seed_share
            stores['labels'] = MixedLabels(stores['labels'], self.seeds.store, share, self.seed)
        if 'labels' in stores:
            stores['labels'] = TrainingLabels(stores['labels'], self.context.data.splits['train'])
        source = source_of(self.context, 'train', self.features)
        batches = TrainingBatches(source, self.seed, self.section, stores, self.subset)
        batches.extras = [stage.extra(self) for stage in self.extras]
        return batches

    def check(self) -> None:
        """Builds the network and its optimiser. The rehearsal then tries them on images."""
        name, schedule = self.network, self._schedule_here()
        if self.features and self.section.pipeline:
            raise UserError(f'Cached features cannot be augmented. Set {name}.pipeline=[].')
        if self.lacks_donor:
            self.context.journal.console.say(
                f'{name}.start_from_unary has no effect, as it has no trained unary with the same '
                'backbone to start from.'
            )
        network = self.context.networks.build(name, pretrained=True)
        with setting(f'{name}.optim_wrapper'):
            wrapper = build_optim_wrapper(network, schedule['optim_wrapper'])
        with setting(f'{name}.param_scheduler'):
            for scheduler in schedule['param_scheduler']:
                PARAM_SCHEDULERS.build(scheduler, default_args={'optimizer': wrapper})

    def size(self) -> int:
        # Half as much again, for the checkpoints that come and go.
        return self.context.networks.size(self.network) * 3 // 2

    def make(self) -> dict[str, Any]:
        context, unary = self.context, self.unary.load() if self.unary else None
        seed_torch(self.seed)
        network = (
            self.previous.load() if self.previous else context.networks.build(self.network, True)
        )
        if self.donor:
            network.start_from(self.donor.load().cpu())
        with setting(f'{self.network}.pipeline'):
            batches = self.batches()
            if self.section.pipeline:
                batches[0]  # here a fault can be named, as it cannot in a loader's worker

        @torch.no_grad()
        def derived(inputs: Any, size: Sequence[int]) -> Batch:
            if not unary:
                return {}
            # Even when it is off, autocast refuses a device that it does not know.
            with torch.autocast(context.device.type) if context.amp else nullcontext():
                scores = unary.predict(inputs)
            return {'scores': resize_scores(scores.float(), context.view.score_grid(size))}

        schedule = self._schedule_here()
        curve = train(
            context, self.name, network, batches, schedule, self.draft, derived, self._log
        )
        if is_main_process():
            weights = {name: value.cpu() for name, value in network.state_dict().items()}
            save_checkpoint(self.draft / 'weights.pth', state_dict=weights)
            write_json(self.draft / 'curve.json', curve)
        return {'images': self.images}

    def _log(self, point: Point) -> None:
        """One curve for each network, running on through the steps."""
        self._reported = int(point['iteration'])
        values = {f'{self.network}/{k}': v for k, v in point.items() if k != 'iteration'}
        at = self.earlier_iterations + self._reported
        self.context.journal.tracker.log(values, f'{self.network}/iteration', at)

    def report(self) -> None:
        """The curve of a stage that was made elsewhere; our own was sent as it grew."""
        for point in read_json(self.folder / 'curve.json'):
            if point['iteration'] > self._reported:
                self._log(point)
