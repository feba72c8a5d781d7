"""The stage that caches the features of training images without tags, changed by a painter."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import torch.nn.functional as F

from ...components import ImagePainter
from ...formats.stored.shards import ArrayStore
from ...models.common.view import to_batch
from ..context import Context
from ..plugin_hashes import function_record
from ..stage import BaseStage
from ..training.batches import Batch, CachedFeatures, Extra, Source, shuffled
from ..training.randomness import derive_seed
from .preparation import Features, build_encoder, image_settings

if TYPE_CHECKING:
    from .training import Train


class Painted(BaseStage):
    """Cached levels as in `Features`, and last the share of each cell that was painted."""

    def __init__(
        self,
        context: Context,
        painter: ImagePainter,
        images: int,
        check: Callable[[int], None] | None,
    ) -> None:
        if not (levels := context.networks.cached_levels):
            raise ValueError('painted images need cached `features`')
        if type(images) is not int or images < 1:
            raise ValueError('images must be a positive whole number')
        self.painter, self.count, self.mask_field = painter, images, len(levels.levels)
        self.check_count, split = check, context.data.splits['train']
        self.clean = [index for index, sample in enumerate(split.samples) if not sample.tags]
        settings = context.networks.settings_of('features') | image_settings(context)
        settings |= dict(painter=function_record(painter), count=images)
        settings |= dict(seed=context.settings.seed, tags=split.tags_hash)
        super().__init__(context, 'painted', settings, {})
        self.store = ArrayStore(self.folder)

    def check(self) -> None:
        if self.check_count:
            self.check_count(len(self.clean))

    def size(self) -> int:
        images = len(self.context.data.splits['train'].samples)
        return Features(self.context, 'train').size() * self.count // images

    def shorten(self, images: int) -> None:
        self.count = images

    def make(self) -> dict[str, Any]:
        encoder, source = build_encoder(self.context), Source(self.context, 'train')
        clean = self.clean or [0]  # a rehearsal's two images may both have tags
        seed, stride = derive_seed(self.context.settings.seed, self.name), source.view.score_stride

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            for number in shard:
                rng = np.random.default_rng([seed, number])
                image, mask = self.painter(rng, *map(source.image, rng.choice(clean, 2)))
                levels = encoder.predict(to_batch([image]).to(source.device))
                share = F.avg_pool2d(torch.from_numpy(mask)[None].float(), stride, ceil_mode=True)
                fields = [level[0].permute(1, 2, 0) for level in levels] + [share[0].half()]
                yield [each.cpu().numpy() for each in fields]

        self.fill(self.draft, self.count, records)
        return {'images': self.count}

    def extra(self, train: 'Train') -> Extra:
        """Adds one painted image for each of a batch's own."""
        return functools.partial(self._batch, train.schedule['iterations'])

    def _batch(self, iterations: int, iteration: int, draws: Sequence[int]) -> Batch:
        indices = [shuffled(0, draw, self.count) for draw in draws]
        inputs = CachedFeatures(self.store, indices, self.context.device)
        shares = torch.from_numpy(self.store.stack(indices, self.mask_field))
        return {'painted': (inputs, shares), 'progress': iteration / iterations}
