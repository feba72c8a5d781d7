"""Mining regions without a confidence network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Labeller, MiningRule, Run, Stage
from ...formats.masks import UNKNOWN
from ...models.common.levels import Levels, join
from ...models.common.maps import walk
from ...models.common.regions import fill_regions, mask_pool
from ...models.rules.mining import region_labeller
from .likeness import check_levels, choose_levels, standardised


@TASK_UTILS.register_module()
@dataclass
class RegionVoting(MiningRule):
    """Labels each superpixel by the mean of the unary's probabilities in it.

    Deep features put a halo around an object, and a confidence network on them repeats it. A vote
    has the superpixels' edges, which the pairwise network is to learn.

    Args:
        threshold: Above this, a superpixel gets its strongest tagged class.
        background: At this or below, it is background. The band between is unknown.
        lift: Each class is divided by its peak to this power, since a tagged class is somewhere.
        rounds: Of a random walk of the votes among superpixels that look alike.
        in_index: The cached levels that the walk compares, finest first. A config gives `strides`
            instead, which are (8, 16) unless it does.
        sharpness: Its affinity is exp(sharpness * cosine similarity).
        reach: The standard deviation of its Gaussian on distance, as a share of the image's side.
    """

    threshold: float = 0.55
    background: float = 0.35
    lift: float = 0.5
    rounds: int = 0
    in_index: Sequence[int] = (2, 3)
    sharpness: float = 9
    reach: float = 0.6

    def __post_init__(self) -> None:
        if not 0 <= self.background <= self.threshold < 1:
            raise ValueError('it needs 0 <= background <= threshold < 1')
        if not 0 <= self.lift <= 1:
            raise ValueError('lift must be from 0 to 1')
        if type(self.rounds) is not int or self.rounds < 0 or min(self.sharpness, self.reach) <= 0:
            raise ValueError('sharpness and reach must be above 0, and rounds a whole number')
        check_levels(self.in_index)

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels | None) -> dict[str, Any]:
        if levels is None and not config.get('rounds', cls.rounds):
            return config
        return choose_levels(config, levels, strides=(8, 16))

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        return run.label('mined', step=unary.step, rule=self, unary=unary, regions=run.superpixels)

    def labeller(self, run: Run, unary: Stage, regions: Stage) -> Labeller:
        network = unary.load()
        features_of = standardised(run, self.describe) if self.rounds else None

        def votes_of(batch: ImageBatch, found: Tensor) -> list[Tensor]:
            parts = [network.predict(batch.inputs), batch.tags, found]
            parts += [features_of(batch.inputs)] if features_of else []
            return list(map(self.count, *parts))

        return region_labeller(regions, votes_of, self)

    def describe(self, levels: Sequence[Tensor]) -> Tensor:
        """(N, C, h, w): the chosen `levels`, at the size of the first."""
        return join(levels, self.in_index)

    def _transition(self, features: Tensor, regions: Tensor) -> Tensor:
        """(R, R), with rows that sum to 1."""
        axes = [torch.arange(side, device=features.device) / side for side in features.shape[1:]]
        place = torch.stack(torch.meshgrid(*axes, indexing='ij'))
        pooled, areas = mask_pool(torch.cat([place, features]), regions)
        centres, looks = pooled[:, :2] / self.reach, F.normalize(pooled[:, 2:])
        closeness = self.sharpness * looks @ looks.T - 0.5 * torch.cdist(centres, centres) ** 2
        return (closeness + areas.log()).softmax(1)

    def count(
        self, logits: Tensor, tags: Tensor, regions: Tensor, features: Tensor | None = None
    ) -> Tensor:
        """Votes (R, classes) from `logits` (classes, h, w), `tags` (classes,) and `regions` (H, W).

        The background has no vote: its column is 1. A region too thin to show gets zeros.

        Args:
            features: For the walk, (C, h, w) from `describe`, with each channel standardised.
        """
        means, areas = mask_pool(logits[tags].float().softmax(0), regions)
        if features is not None:
            means = walk(means.T, self._transition(features, regions).T, self.rounds).T
        means[:, 0] = 1
        means[areas == 0] = 0
        votes = means.new_zeros(len(areas), len(tags))
        votes[:, tags] = means / means.amax(0).clamp(min=1e-5) ** self.lift
        return votes

    def __call__(self, votes: Tensor, regions: np.ndarray) -> np.ndarray:
        """uint8 labels shaped like `regions` (H, W), from the result of `count`."""
        votes = votes.cpu()
        most, label = votes[:, 1:].max(1)
        label = (label + 1).masked_fill(most <= self.threshold, UNKNOWN)
        label = label.masked_fill((most <= self.background) & (votes[:, 0] > 0), 0)
        return fill_regions(label, regions)
