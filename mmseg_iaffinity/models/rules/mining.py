"""Mining confident regions (section 3.3 of the paper)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Labeller, MiningRule, Renderer, Run, Stage
from ...formats.masks import UNKNOWN
from ..common.maps import resized
from ..common.regions import fill_regions


def region_labeller(
    regions: Stage,
    score: Callable[[ImageBatch, Tensor], Sequence[Tensor]],
    decide: Callable[[Tensor, np.ndarray], np.ndarray],
) -> Labeller:
    """Labels whole superpixels.

    Args:
        score: Gives scores (R, classes) for each image of a batch, from its regions (N, H, W).
        decide: Gives labels (H, W) from one image's scores and regions.
    """

    def render(index: int, coarse: np.ndarray, scores: Tensor, size: Sequence[int]) -> np.ndarray:
        fits = coarse.shape == tuple(size)
        return resized(decide(scores, coarse if fits else regions.finest(index)), size)

    def label(batch: ImageBatch) -> list[Renderer]:
        coarse = np.stack([regions.store.read(index) for index in batch.indices])
        found = score(batch, torch.from_numpy(coarse).to(batch.tags.device))
        return [functools.partial(render, *each) for each in zip(batch.indices, coarse, found)]

    return label


@TASK_UTILS.register_module()
@dataclass
class RegionMining(MiningRule):
    """Gives every superpixel its most probable class, or unknown at `threshold` or under."""

    threshold: float = 0.7

    def __post_init__(self) -> None:
        if not 0 <= self.threshold < 1:
            raise ValueError('threshold must be at least 0 and below 1')

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        step, regions = unary.step, run.superpixels
        network = run.train('confidence', step=step, labels=labels, regions=regions, donor=unary)
        return run.label('mined', step=step, rule=self, confidence=network, regions=regions)

    def labeller(self, run: Run, confidence: Stage, regions: Stage) -> Labeller:
        network = confidence.load()
        return region_labeller(
            regions, lambda batch, found: network.predict(batch.inputs, found, batch.tags), self
        )

    def __call__(self, probabilities: Tensor, regions: np.ndarray) -> np.ndarray:
        """uint8 labels shaped like `regions` (H, W), from `probabilities` (R, classes)."""
        confidence, label = probabilities.cpu().max(1)
        return fill_regions(label.masked_fill(confidence <= self.threshold, UNKNOWN), regions)
