"""Stages that label the training images."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...components import ImageBatch, Refiner, Renderer
from ...formats.stored.shards import ArrayStore, PartialStore
from ...models.common.maps import best_class
from ...models.rules.refiners import refined_scores
from ...models.segmentor import score_images
from ..context import Context
from ..stage import BaseStage
from ..training.batches import Source
from .preparation import Features, source_of, subset_settings, viewer
from .training import Train

Renderers = Callable[[ImageBatch], Sequence[Renderer]]
Records = Callable[[Sequence[int]], Iterator[list[np.ndarray]]]
TOOLS = {
    'seeds': 'make-seeds',
    'unary': 'train-unary',
    'mined': 'mine-regions',
    'pairwise': 'propagate',
}


class Labels(BaseStage):
    """Stores uint8 labels on the label grid. Scoring asks the same labeller for full-size ones.

    Args:
        subset: The images to store them for, if not all.
    """

    needs_tags = True  # so it cannot label `val`

    def __init__(
        self,
        context: Context,
        kind: str,
        step: int,
        features: Features | None,
        settings: Mapping[str, Any],
        inputs: Mapping[str, BaseStage | None],
        subset: Sequence[int] | None = None,
    ) -> None:
        inputs, settings = {**inputs, 'features': features}, {**settings, **subset_settings(subset)}
        super().__init__(context, f'step{step}-{kind}', settings, inputs, step, TOOLS[kind])
        self.kind, self.features, self.subset = kind, features, subset
        self.indices = subset or range(len(context.data.splits['train'].samples))
        self.images = len(self.indices)
        self.store = PartialStore(self.folder, self._record) if subset else ArrayStore(self.folder)

    @abstractmethod
    def labeller(self) -> Renderers:
        """Load what is needed, and give a function that several threads may call."""

    def size(self) -> int:
        return 5_000 * self.images

    def warnings(self) -> list[str]:
        """What only the maker of these labels can notice, once they are made."""
        return []

    def renderers(
        self, label: Renderers, source: Source, indices: Sequence[int]
    ) -> Iterator[Renderer]:
        """`label`'s renderer for each of the images `indices`."""
        return (render for batch in source.batches(indices) for render in label(batch))

    def recorder(self, source: Source) -> Records:
        """Gives what to store for each image of a shard."""
        label, view = self.labeller(), self.context.view
        return lambda shard: (
            [render(view.label_grid(view.size_of(source.sizes[index])))]
            for index, render in zip(shard, self.renderers(label, source, shard))
        )

    def make(self) -> dict[str, Any]:
        source = source_of(self.context, 'train', self.features)
        records_of, stored = self.recorder(source), set(self.indices)

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            found = records_of([index for index in shard if index in stored])
            return (next(found) if index in stored else [] for index in shard)

        self.fill(self.draft, len(source.samples), records)
        return {'images': self.images}

    @functools.cached_property
    def _late_recorder(self) -> Records:
        with torch.random.fork_rng([]):  # building a network draws numbers, perhaps in a training
            return self.recorder(source_of(self.context, 'train', self.features))

    @torch.no_grad()
    def _record(self, index: int) -> list[np.ndarray]:
        return next(self._late_recorder([index]))


class Segmentation(Labels):
    """The unary network's labels or, given `pairwise` or a `refiner`, their refinement.

    Args:
        classifier: Predicts tags for images without any. The stored labels do not depend on it,
            so it is an input only of the stages that meet such images.
    """

    needs_tags = False

    def __init__(
        self,
        context: Context,
        unary: Train,
        pairwise: Train | None,
        refiner: Refiner | None,
        classifier: Train | None,
        subset: Sequence[int] | None,
    ) -> None:
        kind = 'pairwise' if pairwise or refiner else 'unary'
        settings = context.rules.settings_of(refiner) if refiner else {}
        inputs = dict(unary=unary, pairwise=pairwise)
        super().__init__(context, kind, unary.step, unary.features, settings, inputs, subset)
        self.unary, self.pairwise, self.classifier = unary, pairwise, classifier
        self.refiner = refiner
        self.refiner_record: dict[str, Any] = next(iter(settings.values()), {})

    def scorer(self) -> Callable[[ImageBatch], tuple[Tensor, Tensor]]:
        """Gives a batch's logits (N, C, h, w) before and after refinement, at any two sizes."""
        unary, pairwise = self.unary.load(), self.pairwise.load() if self.pairwise else None
        # If the seeds need none, it is trained only for the first stage that meets untagged images.
        classifier = self.classifier.load() if self.classifier and self.classifier.done else None
        networks: dict[str, Any] = dict(unary=unary, pairwise=pairwise, classifier=classifier)

        def scores_of(batch: ImageBatch) -> tuple[Tensor, Tensor]:
            grid = self.context.view.score_grid(batch.size)
            before, after = score_images(batch.inputs, grid, batch.tags, **networks)
            if self.refiner:
                pairs = zip(map(batch.image, batch.indices), after)
                after = torch.stack([refined_scores(self.refiner, *pair) for pair in pairs])
            return before, after

        return scores_of

    def labeller(self) -> Renderers:
        scores_of = self.scorer()
        return lambda batch: [functools.partial(best_class, s) for s in scores_of(batch)[1]]

    def labeller_at_test(self, source: Source) -> Renderers:
        """For the untagged images of `source`, with the config's `test` section."""
        scores_of, inputs_of = self.scorer(), viewer(self.context)

        def renderer(index: int) -> Renderer:
            batch = next(source.batches([index]))

            def view(scale: float, flip: bool) -> Tensor:
                size = source.view.size_of(source.sizes[index], scale, test=True)
                seen = dataclasses.replace(batch, inputs=inputs_of(batch, scale, flip), size=size)
                seen.image = lambda i: batch.image(i, scale)[:, :: -1 if flip else 1].copy()
                return scores_of(seen)[1][0]

            scores = self.context.at_test.scores(view, lambda: source.read(index))
            return functools.partial(best_class, scores)

        return lambda batch: list(map(renderer, batch.indices))

    def renderers(
        self, label: Renderers, source: Source, indices: Sequence[int]
    ) -> Iterator[Renderer]:
        """A training image without tags can only be background, so no network need see it."""
        unsure = [i for i in indices if source.samples[i].tags or not source.has_tags]
        found = super().renderers(label, source, unsure)
        blank = functools.partial(np.zeros, dtype=np.uint8)
        return (next(found) if index in unsure else blank for index in indices)


@torch.no_grad()
def finished_labels(labels: Labels, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
    """Each of these training images and its labels (H, W) at full size, with any mask on top."""
    split, label = labels.context.data.splits['train'], labels.labeller()
    for batch in source_of(labels.context, 'train', labels.features).batches(indices):
        for index, render in zip(batch.indices, label(batch)):
            yield index, split.amended(index, render(split.sizes[index]))
