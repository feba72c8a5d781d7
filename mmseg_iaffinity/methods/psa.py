"""Iterative PSA, the baseline of Tables 3 and 4."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ..components import Mapper, Method, Run, Stage
from ..errors import UserError
from ..models import RandomWalk
from ..models.common.maps import best_class, over_peaks


@dataclass
class _SureRegions:
    """PSA's confident regions, from the CAMs or from the last step's walk."""

    walk: RandomWalk

    def mapper(self, run: Run, maps: Stage) -> Mapper:
        if maps.step:
            return lambda batch: [over_peaks(maps.stored(index)[1:]) for index in batch.indices]
        cams = maps.mapper()
        return lambda batch: [each[tags[1:]] for each, tags in zip(cams(batch), batch.tags)]

    def places(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        return self.walk.sure.labels(maps, size)


@dataclass
class _Walked:
    """The class maps and their background, walked along the learned affinities."""

    walk: RandomWalk

    def mapper(self, run: Run, maps: Stage, network: Stage) -> Mapper:
        loaded = network.load()
        return lambda batch: [
            self.walk(maps.stored(index), affinity, loaded.radius)
            for index, affinity in zip(batch.indices, loaded.predict(batch.inputs))
        ]

    def places(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        return best_class(maps, size)


@TASK_UTILS.register_module('psa')
@dataclass
class IterativePSA(Method):
    """Each step's walked maps are the next step's class maps."""

    def build(self, run: Run, *, seeds: Stage) -> None:
        if not seeds.has_maps:
            raise UserError("em.method='psa' starts from CAMs, and these seeds are masks.")
        maps, walk = seeds, run.component('random_walk')
        for step in run.steps:
            sure = run.label_by_maps(
                'mined',
                step=step,
                rule=_SureRegions(walk),
                settings={'alphas': walk.alphas},
                maps=maps,
            )
            network = run.train('psa', step=step, labels=sure)
            maps = run.label_by_maps(
                'pairwise',
                step=step,
                rule=_Walked(walk),
                settings=run.settings_of(walk),
                maps=sure,
                network=network,
            )
