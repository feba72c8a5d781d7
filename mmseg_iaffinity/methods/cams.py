"""What a user could do instead of the loop: threshold the activation maps, or add a dense CRF."""

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ..components import ImageBatch, Labeller, Method, Renderer, Run, Stage
from ..models import DenseCRF
from ..models.common.maps import best_class, over_peaks, resize_scores, restrict
from ..models.refining import SHARPNESS

CRF_SCALE = 0.5  # of the view


def best_cuts(chances: Tensor, tags: Tensor) -> Tensor:
    """For each class (C,), the cut of `chances` (N, C) that has the best F1 for `tags` (N, C)."""
    cuts = torch.arange(100, device=chances.device) / 100
    above = (chances > cut for cut in cuts)
    f1 = torch.stack([(a & tags).sum(0) / (a.sum(0) + tags.sum(0)).clamp(min=1) for a in above])
    return torch.where(f1 == f1.amax(0), cuts[:, None], torch.nan).nanmedian(0).values


@TASK_UTILS.register_module('cams')
@dataclass
class ThresholdedCAMs(Method):
    """Each pixel gets its strongest class, among the tags or else those that are predicted.

    Args:
        threshold: At this share of a map's peak or below, a pixel is background. None is for cover.
        crf: Refine the maps with ten rounds of a dense CRF, with DeepLab's kernels.
    """

    version = 2

    threshold: float | None = 0.3
    crf: bool = False

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 <= self.threshold < 1:
            raise ValueError('threshold must be at least 0 and below 1, or None')
        if self.crf:
            DenseCRF()

    def build(self, run: Run, *, seeds: Stage) -> None:
        kind, classifier = 'pairwise' if self.crf else 'unary', run.train('classifier', step=0)
        run.label(kind, step=0, rule=self, needs_tags=False, classifier=classifier)

    def labeller(self, run: Run, classifier: Stage) -> Labeller:
        network, fitting = classifier.load(), threading.Lock()

        def chances_of(batch: ImageBatch) -> Tensor:
            return network.prior(batch.inputs).flatten(1).exp()

        @functools.cache
        def cuts() -> Tensor:
            """Weight decay leaves the chances soft, so a cut at a half gives far too many tags."""
            found = ((chances_of(batch), batch.tags) for batch in run.sample(len(run.tags)))
            return best_cuts(*map(torch.cat, zip(*found)))

        def label(batch: ImageBatch) -> list[Renderer]:
            tags = batch.tags
            if tags is None:
                chances = chances_of(batch)
                with fitting:  # or each thread would go through all of train
                    tags = chances > cuts()
                if self.threshold is None:  # something must cover the image
                    tags |= chances == chances[:, 1:].amax(1, keepdim=True)
            maps = over_peaks(network.predict(batch.inputs))
            floor = -1.0 if self.threshold is None else self.threshold
            maps = restrict(F.pad(maps, (0, 0, 0, 0, 1, 0), value=floor), tags)
            if self.crf:
                images = [functools.partial(batch.image, i, CRF_SCALE) for i in batch.indices]
                refined = map(self._refine, maps, tags, images)
                return [functools.partial(best_class, each) for each in refined]
            return [functools.partial(best_class, each) for each in maps]

        return label

    def _refine(self, maps: Tensor, tags: Tensor, read: Callable[[], np.ndarray]) -> Tensor:
        """Probabilities (classes, H, W) from one image's `maps` (classes, h, w)."""
        if tags.sum() < 2 + (self.threshold is None):
            return maps
        image = read()
        size: Sequence[int] = image.shape[:2]
        refined = maps.new_zeros(len(maps), *size)
        logits = SHARPNESS * resize_scores(maps[None, tags], size)[0]
        refined[tags] = DenseCRF().refine(image, logits.softmax(0))
        return restrict(refined[None], tags[None])[0]
