"""Stages that label whole superpixels: by a confidence network, or by the unary's vote."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..batches import Batch
from ..context import Context
from .labelling import Labeller, Labels, Painter, resized
from .likeness import check_comparable, describer
from .preparation import Superpixels, source_of
from .training import Train

# Gives scores (R, classes) for each image of a batch, from its regions (N, H, W).
RegionScorer = Callable[[Batch, Tensor], Sequence[Tensor]]


class _Regions(Labels):
    def __init__(self, context: Context, network: Train, regions: Superpixels) -> None:
        inputs = {network.network: network, 'regions': regions}
        settings = {'mining': context.settings.mining}
        super().__init__(context, 'mined', network.step, network.features, settings, inputs)
        self.network, self.regions, self.rule = network, regions, context.component('mining')

    @abstractmethod
    def scorer(self) -> RegionScorer: ...

    def labeller(self) -> Labeller:
        scores_of, store = self.scorer(), self.regions.store

        def paint(
            index: int, coarse: np.ndarray, scores: Tensor, size: Sequence[int]
        ) -> np.ndarray:
            fits = coarse.shape == tuple(size)
            regions = coarse if fits else store.read(index, self.regions.fine_field)
            return resized(self.rule(scores, regions), size)

        def label(batch: Batch) -> list[Painter]:
            coarse = np.stack([store.read(index) for index in batch['indices']])
            found = scores_of(batch, torch.from_numpy(coarse).to(self.context.device))
            return [
                functools.partial(paint, *each) for each in zip(batch['indices'], coarse, found)
            ]

        return label


class Mined(_Regions):
    """`network` is the confidence network."""

    def scorer(self) -> RegionScorer:
        network = self.network.load()
        return lambda batch, regions: network.predict(batch['inputs'], regions, batch['tags'])


class Voted(_Regions):
    """`network` is the unary."""

    def check(self) -> int:
        if self.rule.rounds:
            check_comparable(self.context, 'mining', self.rule)
        return super().check()

    def scorer(self) -> RegionScorer:
        unary, source = self.network.load(), source_of(self.context, 'train', self.features)
        features_of = describer(source, self.rule) if self.rule.rounds else None

        def votes_of(batch: Batch, regions: Tensor) -> list[Tensor]:
            parts = [unary.predict(batch['inputs']), batch['tags'], regions]
            parts += [features_of(batch)] if features_of else []
            return list(map(self.rule.count, *parts))

        return votes_of
