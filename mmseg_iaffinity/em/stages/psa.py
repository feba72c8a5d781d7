"""The stages of iterative PSA, the baseline of Tables 3 and 4."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ...errors import UserError
from ...models.maps import best_class, over_peaks
from ..batches import Batch
from .labelling import Labeller, Labels, Records
from .training import Train


class _MapLabels(Labels):
    """Labels that come from maps of the tagged classes. Field 1 keeps the maps, as float16."""

    @abstractmethod
    def mapper(self) -> Callable[[Batch], Sequence[Tensor]]:
        """Gives maps (K, h, w) for each image of a batch."""

    @abstractmethod
    def places(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        """Labels that count through an image's own classes, from 0 for background."""

    def check(self) -> int:
        return 40_000 * len(self.context.data.splits['train'].samples)

    def stored(self, index: int) -> Tensor:
        return torch.from_numpy(self.store.read(index, 1)).float()

    def _paint(self, index: int, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        tags = self.context.data.splits['train'].samples[index].tags
        classes = np.arange(256, dtype=np.uint8)
        classes[1 : 1 + len(tags)] = tags
        return classes[self.places(maps, size)]

    def recorder(self) -> Records:
        maps_of = self.mapper()

        def records(batch: Batch) -> Iterator[list[np.ndarray]]:
            grid = self.context.view.label_grid(batch['size'])
            for index, maps in zip(batch['indices'], maps_of(batch)):
                yield [self._paint(index, maps, grid), maps.half().cpu().numpy()]

        return records

    def labeller(self) -> Labeller:
        return lambda batch: [
            functools.partial(self._paint, index, self.stored(index)) for index in batch['indices']
        ]


class SureRegions(_MapLabels):
    """PSA's confident regions, from the CAMs or from the last step's walk."""

    def __init__(self, step: int, before: Labels) -> None:
        context, self.before = before.context, before
        if not hasattr(before, 'mapper'):
            raise UserError("em.method='psa' starts from CAMs, and these seeds are masks.")
        self.rule = context.component('random_walk')
        settings = {'alphas': self.rule.alphas}
        super().__init__(context, 'mined', step, before.features, settings, {'maps': before})

    def mapper(self) -> Callable[[Batch], Sequence[Tensor]]:
        before = self.before
        if isinstance(before, Walk):
            return lambda batch: [over_peaks(before.stored(i)[1:]) for i in batch['indices']]
        cams = before.mapper()  # type: ignore[attr-defined]
        return lambda batch: [maps[tags[1:]] for maps, tags in zip(cams(batch), batch['tags'])]

    def places(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        return self.rule.sure.labels(maps, size)


class Walk(_MapLabels):
    """The class maps and their background, walked along the learned affinities."""

    def __init__(self, sure: SureRegions, network: Train) -> None:
        context, self.sure, self.network = sure.context, sure, network
        settings = {'random_walk': context.settings.random_walk}
        inputs = dict(maps=sure, network=network)
        super().__init__(context, 'pairwise', sure.step, sure.features, settings, inputs)

    def mapper(self) -> Callable[[Batch], Sequence[Tensor]]:
        network, sure = self.network.load(), self.sure
        return lambda batch: [
            sure.rule(sure.stored(index), affinity, network.radius)
            for index, affinity in zip(batch['indices'], network.predict(batch['inputs']))
        ]

    def places(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        return best_class(maps, size)
