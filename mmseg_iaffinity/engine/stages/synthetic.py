"""The stage that caches the features of images which a component makes up."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from ...components import ImageMaker
from ...formats.stored.shards import ArrayStore
from ...models.common.view import to_batch
from ..context import Context
from ..records import record_of_object
from ..training.batches import Batch, CachedFeatures, Extra, Source, shuffled
from ..training.randomness import derive_seed
from .preparation import Features, image_settings
from .training import Extras, Train


class Synthetic(Extras):
    """Cached levels as in `Features`, and last the share of each cell that the mask covers."""

    def __init__(self, context: Context, name: str, maker: ImageMaker, images: int) -> None:
        if not (levels := context.networks.cached_levels):
            raise ValueError(f'{name} images need cached `features`')
        if type(images) is not int or images < 1:
            raise ValueError('images must be a positive whole number')
        self.maker, self.count, self.mask_field = maker, images, len(levels.levels)
        settings = context.networks.settings_of('features') | image_settings(context)
        settings |= dict(maker=record_of_object(maker), count=images)
        settings |= dict(seed=context.settings.seed, tags=context.data.splits['train'].tags_hash)
        super().__init__(context, name, settings, {})
        self.store = ArrayStore(self.folder)

    def size(self) -> int:
        images = len(self.context.data.splits['train'].samples)
        return Features(self.context, 'train').size() * self.count // images

    def shorten(self, images: int) -> None:
        self.count = images

    def make(self) -> dict[str, Any]:
        encoder, source = self.context.networks.encoder(), Source(self.context, 'train')
        seed, stride = derive_seed(self.context.settings.seed, self.name), source.view.score_stride
        tags = [sample.tags for sample in source.samples]

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            for number in shard:
                image, mask = self.maker(np.random.default_rng([seed, number]), source.image, tags)
                levels = encoder.predict(to_batch([image]).to(source.device))
                share = F.avg_pool2d(torch.from_numpy(mask)[None].float(), stride, ceil_mode=True)
                fields = [level[0].permute(1, 2, 0) for level in levels] + [share[0].half()]
                yield [each.cpu().numpy() for each in fields]

        self.fill(self.draft, self.count, records)
        return {'images': self.count}

    def extra(self, train: Train) -> Extra:
        """Adds one of its images for each of a batch's own."""
        return functools.partial(self._batch, train.schedule['iterations'])

    def _batch(self, iterations: int, iteration: int, draws: Sequence[int]) -> Batch:
        indices = [shuffled(0, draw, self.count) for draw in draws]
        inputs = CachedFeatures(self.store, indices, self.context.device)
        shares = torch.from_numpy(self.store.stack(indices, self.mask_field))
        return {self.name: (inputs, shares), 'progress': iteration / iterations}
