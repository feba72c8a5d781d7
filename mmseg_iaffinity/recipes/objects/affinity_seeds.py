"""Seeds whose activation maps are spread to the cells that look alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Run, Stage
from ...models.common.levels import Levels
from ...models.common.maps import over_peaks, resize_scores, walk
from ...models.rules.cam_seeds import CAMSeeds
from .likeness import check_levels, choose_levels, likeness, standardised


@TASK_UTILS.register_module()
@dataclass
class AffinitySeeds(CAMSeeds):
    """A random walk of the maps among all pairs of cells, by the likeness of cached features.

    The deepest level knows what is in an image but blurs where; middle levels know which cells
    belong together. Nothing is learned.

    Args:
        in_index: The cached levels to compare. The walk is on the grid of the first. A config
            gives `strides` instead, which are (16, 8) unless it does.
        power: Of the cosine similarity.
        reach: The standard deviation of a Gaussian on distance, as a share of the image's side.
        rounds: Of the walk.
        compete: First give each cell to its strongest tagged class alone.
    """

    in_index: Sequence[int] = (3, 2)
    power: float = 3
    reach: float = 0.3
    rounds: int = 4
    compete: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_levels(self.in_index)
        if type(self.rounds) is not int or min(self.power, self.reach, self.rounds) <= 0:
            raise ValueError('power and reach must be above 0, and rounds a whole number above 0')

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels | None) -> dict[str, Any]:
        return choose_levels(config, levels, strides=(16, 8))

    def mapper(self, run: Run, classifier: Stage) -> Callable[[ImageBatch], Tensor]:
        sum_views, features_of = self.summer(run, classifier), standardised(run, self.describe)

        def maps_of(batch: ImageBatch) -> Tensor:
            features = features_of(batch.inputs)
            walked = self.spread(sum_views(batch, features.shape[-2:]), batch.tags, features)
            return self.normalize(
                resize_scores(walked, run.view.score_grid(batch.size)), batch.tags
            )

        return maps_of

    def describe(self, levels: Sequence[Tensor]) -> Tensor:
        """(N, C, h, w): the chosen `levels`, averaged down to the size of the first."""
        *_, h, w = levels[self.in_index[0]].shape
        return torch.cat([F.adaptive_avg_pool2d(levels[i], (h, w)) for i in self.in_index], 1)

    def _affinity(self, features: Tensor) -> Tensor:
        """(N, hw, hw) from (N, C, h, w)."""
        axes = [torch.arange(side, device=features.device) / side for side in features.shape[-2:]]
        rows, columns = (torch.exp(-0.5 * ((at[:, None] - at) / self.reach) ** 2) for at in axes)
        return likeness(features.flatten(2), self.power).mul_(torch.kron(rows, columns))

    def spread(self, maps: Tensor, tags: Tensor, features: Tensor) -> Tensor:
        """Walk `maps` (N, classes - 1, H, W) of `tags` (N, classes). The result is at (h, w).

        Args:
            features: (N, C, h, w) from `describe`, with each channel standardised.
        """
        maps = resize_scores(maps, features.shape[-2:]) * tags[:, 1:, None, None]
        if self.compete:
            maps = maps * (maps == maps.amax(1, keepdim=True))
        walked = walk(over_peaks(maps).flatten(2), self._affinity(features), self.rounds)
        # The walk lifts every cell a little, and that floor is no evidence.
        return (walked - walked.amin(2, keepdim=True)).view(maps.shape)
