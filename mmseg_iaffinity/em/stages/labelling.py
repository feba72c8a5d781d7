"""Stages that label every training image: the seeds, a segmentor's output, mined regions."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...formats.images import read_image
from ...formats.store import ArrayStore
from ...models import AffinitySeeds
from ...models.maps import best_class, resize_labels, resize_scores, restrict
from ...models.view import to_batch
from ..batches import Batch
from ..context import Context
from ..stage import Stage
from .likeness import check_comparable, describer
from .preparation import Features, build_encoder, source_of
from .training import Train

# Gives one image's uint8 labels at any (H, W).
Painter = Callable[[Sequence[int]], np.ndarray]
Labeller = Callable[[Batch], Sequence[Painter]]
Records = Callable[[Batch], Iterator[list[np.ndarray]]]
TOOLS = {
    'seeds': 'make-seeds',
    'unary': 'train-unary',
    'mined': 'mine-regions',
    'pairwise': 'propagate',
}


def resized(labels: np.ndarray, size: Sequence[int]) -> np.ndarray:
    return resize_labels(torch.from_numpy(labels), size).numpy()


class Labels(Stage):
    """Stores uint8 labels on the label grid. Scoring asks the same labeller for full-size ones."""

    needs_tags = True  # so it cannot label `val`

    def __init__(
        self,
        context: Context,
        kind: str,
        step: int,
        features: Features | None,
        settings: Mapping[str, Any],
        inputs: Mapping[str, Stage | None],
    ) -> None:
        inputs = {**inputs, 'features': features}
        super().__init__(context, f'step{step}-{kind}', settings, inputs, step, TOOLS[kind])
        self.kind, self.features, self.store = kind, features, ArrayStore(self.folder)

    @abstractmethod
    def labeller(self) -> Labeller:
        """Load what is needed, and give a function that several threads may call."""

    def check(self) -> int:
        return 5_000 * len(self.context.data.splits['train'].samples)

    def recorder(self) -> Records:
        """Gives what to store for each image of a batch."""
        label, view = self.labeller(), self.context.view
        return lambda batch: ([paint(view.label_grid(batch['size']))] for paint in label(batch))

    def make(self) -> dict[str, Any]:
        record, source = self.recorder(), source_of(self.context, 'train', self.features)
        count = len(source.samples)
        self.fill(
            self.draft, count, lambda shard: (r for b in source.batches(shard) for r in record(b))
        )
        return {'images': count}


class Seeds(Labels):
    def __init__(self, context: Context, features: Features | None, classifier: Train) -> None:
        settings = {'seeds': context.settings.seeds}
        super().__init__(context, 'seeds', 0, features, settings, {'classifier': classifier})
        self.classifier, self.rule = classifier, context.component('seeds')

    def check(self) -> int:
        if isinstance(self.rule, AffinitySeeds):
            check_comparable(self.context, 'seeds', self.rule)
        return super().check()

    def mapper(self) -> Callable[[Batch], Tensor]:
        """Gives a batch's normalised maps (N, classes - 1, h, w), on the score grid."""
        context, rule, classifier = self.context, self.rule, self.classifier.load()
        views = [(scale, flip) for scale in rule.scales for flip in range(1 + rule.flip)]
        encoder = build_encoder(context) if self.features and views != [(1, 0)] else None
        source = source_of(context, 'train', self.features)
        features_of = describer(source, rule) if isinstance(rule, AffinitySeeds) else None

        def maps_of(batch: Batch) -> Tensor:
            grid, total = context.view.score_grid(batch['size']), torch.zeros(())
            features = features_of(batch) if features_of else None
            size = grid if features is None else features.shape[-2:]
            photo = functools.cache(lambda index: read_image(source.samples[index].image))
            for scale, flip in views:
                inputs = batch['inputs']
                if (scale, flip) != (1, 0):
                    images = [context.view.resize(photo(i), scale) for i in batch['indices']]
                    inputs = to_batch(images).to(context.device)
                    inputs = inputs.flip(3) if flip else inputs
                    inputs = [f.float() for f in encoder.predict(inputs)] if encoder else inputs
                maps = classifier.predict(inputs)
                maps = resize_scores(maps.sqrt() if rule.square_root else maps, size)
                total = total + (maps.flip(3) if flip else maps)
            if features is not None:
                total = resize_scores(rule.spread(total, batch['tags'], features), grid)
            return rule.normalize(total, batch['tags'])

        return maps_of

    def labeller(self) -> Labeller:
        maps_of = self.mapper()
        return lambda batch: [functools.partial(self.rule.labels, maps) for maps in maps_of(batch)]


class Segmentation(Labels):
    """The unary network's labels or, given `pairwise`, their refinement.

    Args:
        classifier: Predicts tags for images without any. The stored labels do not depend on it,
            so it is an input only of the stages that meet such images.
    """

    needs_tags = False

    def __init__(
        self,
        context: Context,
        unary: Train,
        pairwise: Train | None = None,
        classifier: Train | None = None,
    ) -> None:
        kind, inputs = 'pairwise' if pairwise else 'unary', dict(unary=unary, pairwise=pairwise)
        super().__init__(context, kind, unary.step, unary.features, {}, inputs)
        self.unary, self.pairwise, self.classifier = unary, pairwise, classifier

    def scorer(self) -> Callable[[Batch], tuple[Tensor, Tensor]]:
        """Gives a batch's logits (N, C, h, w) before and after propagation."""
        unary, pairwise = self.unary.load(), self.pairwise.load() if self.pairwise else None
        classifier = self.classifier.load() if self.classifier else None

        def scores_of(batch: Batch) -> tuple[Tensor, Tensor]:
            inputs, tags = batch['inputs'], batch['tags']
            scores = resize_scores(
                unary.predict(inputs), self.context.view.score_grid(batch['size'])
            )
            if classifier and tags is None:
                scores = scores + classifier.prior(inputs)
            final = pairwise.predict(inputs, scores, tags) if pairwise else restrict(scores, tags)
            return scores, final

        return scores_of

    def labeller(self) -> Labeller:
        scores_of = self.scorer()
        return lambda batch: [functools.partial(best_class, s) for s in scores_of(batch)[1]]
