"""Seeds and mined regions for classes that cover the whole image."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Labeller, MiningRule, Run, SeedRule, Stage
from ...errors import listing
from ...formats.masks import UNKNOWN
from ...models.common.maps import resize_scores, restrict
from ...models.common.regions import region_means

COMPARED_IMAGES = 200
LEAST_AGREEMENT = 0.4  # the IoU of a class between two starts


def _joined(logits: Sequence[Tensor]) -> Tensor:
    """Of the mean of the probabilities. Each is (N, classes, h, w)."""
    if len(logits) == 1:
        return logits[0]
    return torch.stack([each.float().log_softmax(1) for each in logits]).logsumexp(0)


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
        regions = inputs.pop('regions')
        networks = [stage.load() for stage in inputs.values()]

        def label(batch: ImageBatch) -> Sequence[np.ndarray]:
            fine = map(regions.finest, batch.indices)
            logits = _joined([each.predict(batch.inputs) for each in networks])
            return list(map(self.vote, logits, batch.tags, fine))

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
        starts: Train this many, and average them. Where classes nearly always occur together, one
            network may share them out wrongly by chance.
    """

    network: dict = field(default_factory=dict)
    starts: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.starts) is not int or self.starts < 1:
            raise ValueError('starts must be a positive whole number')

    def build(self, run: Run) -> Stage:
        networks = {'network': run.train('cover', step=0, settings=self.network)}
        for start in range(2, self.starts + 1):
            networks[f'start{start}'] = run.train('cover', step=0, name=f'step0-cover-net-{start}')
        return run.label(
            'seeds', step=0, rule=self, needs_tags=True, **networks, regions=run.superpixels
        )

    @torch.no_grad()
    def doubts(self, run: Run, regions: Stage, **starts: Stage) -> list[str]:
        """A warning that names the classes on which two starts disagree."""
        if len(starts) < 2:
            return []
        networks, found = [stage.load() for stage in starts.values()], []
        for batch in run.sample(COMPARED_IMAGES):
            logits = (restrict(each.predict(batch.inputs), batch.tags) for each in networks)
            found.append(torch.stack([each.argmax(1).flatten() for each in logits]).cpu())
        names = [run.classes[number] for number in disputed(torch.cat(found, 1), len(run.classes))]
        return [
            f'The {len(starts)} starts of the seeds disagree on where {listing(names)} is, so such '
            'a class depends on luck. Add images that have it without the classes that it usually '
            'comes with, or correct a few masks.'
        ] * bool(names)


def disputed(labels: Tensor, classes: int) -> list[int]:
    """The classes that two of the starts' `labels` (starts, cells) put in other places."""
    pairs = list(itertools.combinations(labels, 2))
    return [
        n
        for n in range(1, classes)
        if any(
            ((a == n) & (b == n)).sum() < LEAST_AGREEMENT * ((a == n) | (b == n)).sum()
            for a, b in pairs
        )
    ]
