"""The stage that prepares the masks which a run learns from."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, cast

import cv2
import numpy as np
import torch

from ...formats.masks import shrunk
from ...formats.stored.shards import ArrayStore
from ...models.common.maps import resized
from ...models.common.view import to_batch
from ...models.networks.mistakes import mistake_rates
from ..context import Context
from ..training.batches import Batch, Extra, Source, TrainingBatches
from ..training.randomness import derive_seed
from .preparation import Features, image_settings, source_of
from .training import Extras, Train

MOST_VARIANTS = 24  # of one image
MAPS = 'labels', 'regions'  # the fields of a record


def varied(
    rng: np.random.Generator, image: np.ndarray, mask: np.ndarray, turn: float
) -> tuple[np.ndarray, np.ndarray]:
    """`image` (H, W, 3) and `mask` (H, W) flipped, turned, zoomed and moved alike, and relit."""
    size, flip = np.array(mask.shape[::-1]), int(rng.choice([-1, 1]))
    image, mask = (np.ascontiguousarray(each[:, ::flip]) for each in (image, mask))
    matrix = cv2.getRotationMatrix2D(
        (size / 2).tolist(), rng.uniform(-turn, turn), np.exp(rng.uniform(-0.25, 0.3))
    )
    matrix[:, 2] += rng.uniform(-0.1, 0.1, 2) * size
    moved = [
        cv2.warpAffine(each, matrix, size.tolist(), flags=how, borderMode=cv2.BORDER_REFLECT)
        for each, how in ((image, cv2.INTER_LINEAR), (mask, cv2.INTER_NEAREST))
    ]
    if len(np.unique(moved[1])) == len(np.unique(mask)):  # or its tags would no longer hold
        image, mask = moved
    light = np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.03, 3))
    return (image * light).clip(0, 255).astype(np.uint8), mask


class _Field:
    def __init__(self, store: ArrayStore, field: int) -> None:
        self.read = functools.partial(store.read, field=field)


def _batch(batches: TrainingBatches, fixed: Batch, iteration: int, draws: Sequence[int]) -> Batch:
    return {'drawn': batches[iteration], **fixed}


class Drawn(Extras):
    """For variants of each drawn image: its labels and superpixels, and any cached levels.

    Cached features cannot be augmented in training, and a network would learn a few by heart.
    """

    def __init__(self, context: Context) -> None:
        split, own = context.data.splits['train'], context.settings.from_masks
        self.cached = bool(context.settings.features)
        self.variants = min(max(own.variants // len(split.drawn), 1), MOST_VARIANTS)
        self.variants = self.variants if self.cached else 1
        settings = context.networks.settings_of('features') if self.cached else {}
        settings |= image_settings(context) | {'superpixels': context.rules.record('superpixels')}
        settings |= dict(train_masks=split.drawn_hash, variants=self.variants, turn=own.turn)
        super().__init__(context, 'drawn', settings, {})

    @property
    def indices(self) -> list[int]:
        """The training image of each record."""
        return list(self.context.data.splits['train'].drawn) * self.variants

    def size(self) -> int:
        images = len(self.context.data.splits['train'].samples)
        each = Features(self.context, 'train').size() // images if self.cached else 0
        return (each + 40_000) * len(self.indices)

    def shorten(self, images: int) -> None:
        self.variants = min(self.variants, images)

    def make(self) -> dict[str, Any]:
        context, indices, source = self.context, self.indices, Source(self.context, 'train')
        masks = (split := context.data.splits['train']).drawn
        encoder = context.networks.encoder() if self.cached else None

        def variant(number: int) -> tuple[np.ndarray, np.ndarray]:
            index = indices[number]
            image = source.image(index)
            pair = image, split.without_gaps(index, masks[index].at(image.shape[:2]))
            if number < len(masks):
                return pair
            rng = np.random.default_rng([index, number // len(masks)])
            return varied(rng, *pair, context.settings.from_masks.turn)

        def maps(shard: range) -> Iterator[list[np.ndarray]]:
            for image, mask in map(variant, shard):
                grid = context.view.label_grid(mask.shape)
                yield [shrunk(mask, grid), resized(context.rules.get('superpixels')(image), grid)]

        def levels(shard: range) -> Iterator[list[np.ndarray]]:
            assert encoder
            for image, _ in map(variant, shard):
                found = encoder.predict(to_batch([image]).to(source.device))
                yield [level[0].permute(1, 2, 0).cpu().numpy() for level in found]

        self.fill(self.draft / 'maps', len(indices), maps)
        if self.cached:
            self.fill(self.draft / 'levels', len(indices), levels)
        return {'images': len(indices)}

    def batches(self, train: Train, names: Sequence[str]) -> TrainingBatches:
        """Of the drawn images alone, with the maps `names`. What is not drawn is unknown."""
        levels = ArrayStore(self.folder / 'levels') if self.cached else None
        source = Source(self.context, 'train', levels)
        source.samples = [source.samples[index] for index in self.indices]
        source.sizes = [source.sizes[index] for index in self.indices]
        source.gaps = {n: source.gaps[i] for n, i in enumerate(self.indices) if i in source.gaps}
        store = ArrayStore(self.folder / 'maps')
        maps = {name: _Field(store, MAPS.index(name)) for name in names}
        size = round(train.section.batch_size * self.context.settings.from_masks.batch_share)
        size = max(size, min(train.section.batch_size, 2))  # batch norm needs two
        section = dataclasses.replace(train.section, batch_size=size, balance_sets=None)
        return TrainingBatches(source, derive_seed(train.seed, 'drawn'), section, maps)

    def _corrects(self, train: Train) -> bool:
        wanted = self.context.settings.from_masks.correct and train.network == 'unary'
        return wanted and 'labels' in train.maps and not train.maps['labels'].subset

    def settings_for(self, train: Train) -> dict[str, Any]:
        own = dataclasses.asdict(self.context.settings.from_masks)
        alone = isinstance(train, TrainOnMasks)
        return {'from_masks': dict(own, correct=self._corrects(train), alone=alone)}

    def extra(self, train: Train) -> Extra:
        """Adds a second batch, of drawn images, and what the loss needs to weigh it."""
        fixed: Batch = {'drawn_weight': self.context.settings.from_masks.weight}
        if self._corrects(train):
            fixed['mistakes'] = self._mistakes(train.maps['labels'].store)
        names = MAPS if 'regions' in train.maps else MAPS[:1]
        return functools.partial(_batch, self.batches(train, names), fixed)

    def _mistakes(self, labels: ArrayStore) -> torch.Tensor:
        """How the `labels` err on the drawn images."""
        drawn = self.context.data.splits['train'].drawn
        flags = source_of(self.context, 'train', None).tags(list(drawn)).numpy()
        return mistake_rates(
            (mask.at(found.shape), found, tags)
            for mask, found, tags in zip(drawn.values(), map(labels.read, drawn), flags)
        )


class TrainOnMasks(Train):
    """Learns from nothing but the drawn images, which are its last extra."""

    def batches(self) -> TrainingBatches:
        return cast(Drawn, self.extras[-1]).batches(self, MAPS)
