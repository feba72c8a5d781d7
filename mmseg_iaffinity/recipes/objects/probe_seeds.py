"""Seeds for features that know what the whole image shows, as a transformer's do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Run, Stage
from ...errors import say_once
from ...models.common.levels import Levels
from ...models.common.maps import over_peaks, resize_scores
from ...models.common.ridge import Ridge
from .affinity_seeds import AffinitySeeds
from .likeness import choose_levels, standardised

TAGGED_IMAGES, PROBED_IMAGES = 4000, 600  # at most, for the first probe and for each later one
SPIKE = 2  # times the median around a cell


def without_spikes(attention: Tensor) -> Tensor:
    """(N, 1, h, w) in and out. A large transformer attends to single cells of the background,
    where it keeps what it knows of the whole image (Darcet et al., 2024)."""
    around = F.unfold(F.pad(attention, (1, 1, 1, 1), 'replicate'), 3)
    return attention.minimum(SPIKE * around.median(1).values.view(attention.shape))


@TASK_UTILS.register_module()
@dataclass
class ProbeSeeds(AffinitySeeds):
    """Walked maps of linear probes, which are solved and not trained.

    The first probe tells the tags from each image's mean cell. Its maps spill, since water tells a
    boat as well as the boat does. So they are weighed by the backbone's attention, which rests on
    objects. Each later probe tells single cells apart as the last one labelled them. Water is then
    background in most images, and so becomes background in all.

    Args:
        probes: How many follow the first.
        penalty: Of the ridge regression, on standardised features.
        attention: The power of the attention in the first probe's maps. Later ones take half.
        attention_index: The cached level that holds it, if the backbone gives one.
    """

    version = 2
    power: float = 6
    probes: int = 2
    penalty: float = 0.5
    attention: float = 0.5
    attention_index: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.probes) is not int or min(self.probes, self.attention) < 0:
            raise ValueError('probes must be a whole number, and it and attention 0 or more')
        if self.penalty <= 0:
            raise ValueError('penalty must be above 0')

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels | None) -> dict[str, Any]:
        config = choose_levels(config, levels, strides=(32,))
        if levels and levels.attention is None and config.get('attention', cls.attention):
            say_once('This backbone gives no attention, so seeds.attention has no effect.')
        return {'attention_index': levels and levels.attention, **config}

    def build(self, run: Run) -> Stage:
        return run.label('seeds', step=0, rule=self)

    def _maps(self, levels: Any, cells: Tensor, probe: Sequence[Tensor], power: float) -> Tensor:
        """(N, classes - 1, h, w) for the standardised `cells` (N, C, h, w) of these `levels`."""
        weight, bias = (part.to(cells.device) for part in probe)
        maps = F.conv2d(cells, weight, bias).relu()
        if self.attention_index is None:
            return maps
        attention = without_spikes(levels[self.attention_index])
        return maps * resize_scores(attention, maps.shape[2:]) ** power

    def _fit(self, run: Run, cells_of: Callable[[Any], Tensor]) -> tuple[Sequence[Tensor], float]:
        """The last probe, and the power of the attention that goes with it."""
        ridge = Ridge()
        for batch in run.sample(TAGGED_IMAGES):
            ridge.add(cells_of(batch.inputs).mean((2, 3)), batch.tags[:, 1:])
        weight, bias = ridge.solve(self.penalty)
        probe, power = (weight, 0 * bias), self.attention  # a tag's rarity says nothing of a cell
        for _ in range(self.probes):
            ridge = Ridge()
            for batch in run.sample(PROBED_IMAGES):
                cells = cells_of(batch.inputs)
                maps = self._maps(batch.inputs, cells, probe, power)
                maps = over_peaks(self.spread(maps, batch.tags, cells))
                chosen = (maps == maps.amax(1, keepdim=True)) & (maps > self.background)
                ridge.add(*(each.permute(0, 2, 3, 1).flatten(0, 2) for each in (cells, chosen)))
            probe, power = ridge.solve(self.penalty), self.attention / 2
        return probe, power

    @torch.no_grad()
    def mapper(self, run: Run, classifier: Stage | None = None) -> Callable[[ImageBatch], Tensor]:
        cells_of, view = standardised(run, self.describe), run.viewer()
        probe, power = self._fit(run, cells_of)

        def maps_of(batch: ImageBatch) -> Tensor:
            cells = cells_of(batch.inputs)

            def predict(levels: Any) -> Tensor:
                own = cells if levels is batch.inputs else cells_of(levels)
                return self._maps(levels, own, probe, power)

            maps = self.sum_views(predict, view, batch, cells.shape[2:])
            walked = self.spread(maps, batch.tags, cells)
            return self.normalize(
                resize_scores(walked, run.view.score_grid(batch.size)), batch.tags
            )

        return maps_of
