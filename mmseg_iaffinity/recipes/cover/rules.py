"""Seeds and mined regions for classes that cover the whole image."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Labeller, MiningRule, Run, SeedRule, Stage
from ...formats.masks import UNKNOWN
from ...models.common.maps import resize_scores
from ...models.common.regions import region_means


@dataclass(kw_only=True)
class _Vote:
    """Gives each pixel the tag that it and its superpixel find most probable.

    Args:
        threshold: At this probability or below, it is unknown.
        region_share: How much a pixel's superpixel counts, against the pixel itself.
    """

    threshold: float = 0
    region_share: float = 0.5

    def __post_init__(self) -> None:
        if not (0 <= self.threshold < 1 and 0 <= self.region_share <= 1):
            raise ValueError('threshold and region_share must be from 0 to 1')

    def vote(self, logits: Tensor, tags: Tensor, regions: np.ndarray) -> np.ndarray:
        """Labels (H, W) from `logits` (classes, h, w), `tags` (classes,) and `regions` (H, W)."""
        classes = np.flatnonzero(tags.cpu())[1:]
        if len(classes) < 2:
            return np.full((1, 1), classes[0] if len(classes) else UNKNOWN, np.uint8)
        found = logits[tags][None, 1:].float().softmax(1).cpu()
        shares = resize_scores(found, regions.shape)[0].numpy()
        shares = shares + self.region_share * (region_means(shares, regions) - shares)
        return np.where(shares.max(0) > self.threshold, classes[shares.argmax(0)], UNKNOWN)

    def labeller(self, run: Run, **inputs: Stage) -> Labeller:
        network, regions = inputs['network'].load(), inputs['regions']

        def label(batch: ImageBatch) -> Sequence[np.ndarray]:
            fine = map(regions.finest, batch.indices)
            return list(map(self.vote, network.predict(batch.inputs), batch.tags, fine))

        return label


@TASK_UTILS.register_module()
@dataclass
class CoverVoting(_Vote, MiningRule):
    """The vote on the unary's probabilities."""

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        return run.label(
            'mined', step=unary.step, rule=self, network=unary, regions=run.superpixels
        )


@TASK_UTILS.register_module()
@dataclass
class CoverSeeds(_Vote, SeedRule):
    """The vote of a `CoverNetwork` that learned from the tags alone.

    Args:
        network: Its settings, as in the config's `unary`.
    """

    network: dict = field(default_factory=dict)

    def build(self, run: Run) -> Stage:
        network = run.train('cover', step=0, settings=self.network)
        return run.label('seeds', step=0, rule=self, network=network, regions=run.superpixels)
