"""Seeds from the classifier's activation maps."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import ImageBatch, Labeller, Run, SeedRule, Stage
from ...formats.masks import UNKNOWN
from ..common.maps import best_class, over_peaks, resize_scores, restrict


@TASK_UTILS.register_module()
@dataclass
class CAMSeeds(SeedRule):
    """Labels from activation maps that are summed over views and divided by their peaks.

    Args:
        foreground: Above this, a pixel gets its strongest class.
        background: At this or below, it is background. The band between is unknown.
        scales, flip: The views.
        square_root: Take the root of each view's maps, as PSA's VGG16 does.
    """

    foreground: float
    background: float
    scales: Sequence[float] = (1,)
    flip: bool = False
    square_root: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 <= self.background <= self.foreground < 1:
            raise ValueError('it needs 0 <= background <= foreground < 1')
        if not len(self.scales) or min(self.scales) <= 0:
            raise ValueError('scales must be a list of positive numbers')

    def build(self, run: Run) -> Stage:
        return run.label('seeds', step=0, rule=self, classifier=run.train('classifier', step=0))

    def summer(self, run: Run, classifier: Stage) -> Callable[[ImageBatch, Sequence[int]], Tensor]:
        """Gives a batch's maps (N, classes - 1, *size), summed over the views."""
        return functools.partial(self.sum_views, classifier.load().predict, run.viewer())

    def sum_views(
        self,
        predict: Callable[[Any], Tensor],
        view: Callable[[ImageBatch, float, bool], Any],
        batch: ImageBatch,
        size: Sequence[int],
    ) -> Tensor:
        """The sum (N, classes - 1, *size) of what `predict` gives for each `view` of a batch."""
        total = torch.zeros(())
        for scale in self.scales:
            for flip in (False, True) if self.flip else (False,):
                maps = predict(view(batch, scale, flip))
                maps = resize_scores(maps.sqrt() if self.square_root else maps, size)
                total = total + (maps.flip(3) if flip else maps)
        return total

    def mapper(self, run: Run, classifier: Stage) -> Callable[[ImageBatch], Tensor]:
        """Gives a batch's normalised maps (N, classes - 1, h, w), on the score grid."""
        sum_views = self.summer(run, classifier)
        return lambda batch: self.normalize(
            sum_views(batch, run.view.score_grid(batch.size)), batch.tags
        )

    def labeller(self, run: Run, **inputs: Stage) -> Labeller:
        maps_of = self.mapper(run, **inputs)
        return lambda batch: [functools.partial(self.labels, maps) for maps in maps_of(batch)]

    def normalize(self, maps: Tensor, tags: Tensor) -> Tensor:
        """`maps` (N, classes - 1, h, w) over their peaks, with only `tags` (N, classes) left."""
        return restrict(over_peaks(maps), tags[:, 1:])

    def labels(self, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        """uint8 labels at `size`, from one image's normalised `maps` (classes - 1, h, w)."""
        sure, possible = (
            best_class(F.pad(maps, (0, 0, 0, 0, 1, 0), value=threshold), size)
            for threshold in (self.foreground, self.background)
        )
        sure[sure != possible] = UNKNOWN
        return sure
