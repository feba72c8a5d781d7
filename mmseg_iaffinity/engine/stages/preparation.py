"""Stages that depend on the images alone: cached features and superpixels."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.dist import barrier, is_main_process

from ...components import ImageBatch
from ...errors import UserError
from ...formats.files import digest, read_versioned
from ...formats.stored.shards import ArrayStore, PartialStore, as_float8, shards
from ...models.common.levels import concatenate
from ...models.common.maps import resize_labels
from ...models.common.view import View, to_batch
from ..config.settings import setting
from ..context import Context
from ..reuse import EarlierRecords
from ..stage import STAGE_FORMAT, BaseStage
from ..training.batches import Source

UNTAGGED = 'test_scale', 'test_zoom'


def untagged_settings(context: Context) -> dict[str, Any]:
    """What changes only the pictures without tags, and so nothing that is trained."""
    view = context.view.stated() if context.view.test_scale else {}
    return {key: view[key] for key in UNTAGGED if key in view}


def at_test_settings(context: Context) -> dict[str, Any]:
    return {'test': test} if (test := context.at_test.stated()) else {}


def image_settings(context: Context, role: str = 'train') -> dict[str, Any]:
    """What decides the pictures that a stage sees."""
    view = {k: v for k, v in context.view.stated().items() if k not in UNTAGGED}
    view |= {} if role == 'train' else untagged_settings(context)
    return {'images': context.data.splits[role].images_hash, 'view': view}


def subset_settings(subset: Sequence[int] | None) -> dict[str, Any]:
    return {'few_images': digest(list(subset))} if subset else {}


def viewer(context: Context) -> Callable[[ImageBatch, float, bool], Any]:
    """Gives the networks' inputs for a batch at a scale, and mirrored or not."""

    def view(batch: ImageBatch, scale: float, flip: bool) -> Any:
        if scale == 1 and not flip:
            return batch.inputs
        images = to_batch([batch.image(i, scale) for i in batch.indices]).to(context.device)
        images = images.flip(3) if flip else images
        if not context.settings.features:
            return images
        return [level.float() for level in context.networks.encoder().predict(images)]

    return view


def cache_bits(context: Context, name: str = 'features') -> int:
    if (bits := context.networks.section(name).bits) not in (8, 16):
        raise UserError(f'{name}.bits must be 8 or 16, not {bits}.')
    return bits


class Features(BaseStage):
    """The frozen encoder's levels for one split, as float16 (h, w, C). Unread ones are empty."""

    def __init__(self, context: Context, role: str) -> None:
        settings = context.networks.settings_of('features') | image_settings(context, role)
        super().__init__(context, f'features-{role}', settings, {})
        self.role, self.store, self.bits = role, ArrayStore(self.folder), cache_bits(context)

    def accepts(self, folder: Path) -> bool:
        path = folder / 'stage.json'
        unread = read_versioned(path, STAGE_FORMAT).get('unread', ()) if path.exists() else ()
        return self.context.unread_levels.issuperset(unread)

    def _is_whole(self, record: Sequence[np.ndarray]) -> bool:
        return all(each.size or n in self.context.unread_levels for n, each in enumerate(record))

    def size(self) -> int:
        sizes = sorted(self.context.data.splits[self.role].sizes, key=math.prod)
        size = self.context.view.size_of(sizes[len(sizes) // 2], test=self.role != 'train')
        image = np.zeros((*size, 3), np.uint8)
        with setting('features.model'):
            levels = self.context.networks.encoder().predict(
                to_batch([image]).to(self.context.device)
            )
        known = self.context.networks.cached_levels
        for index, stride in [(i, known.levels[i].stride) for i in known.maps] if known else ():
            if levels[index].shape[2:] == (1, 1) and max(image.shape) >= 2 * stride:
                raise UserError(
                    f'Level {index - 1} of features.model.backbone is 1 x 1, though its '
                    f'feature_info calls it a map at stride {stride}. Leave it out.'
                )
        each = sum(t.nbytes for n, t in enumerate(levels) if n not in self.context.unread_levels)
        return each * self.bits // 16 * len(self.context.data.splits[self.role].samples)

    def make(self) -> dict[str, Any]:
        encoder, source = self.context.networks.encoder(), Source(self.context, self.role)
        unread, count = self.context.unread_levels, len(source.samples)
        arithmetic = getattr(encoder, 'arithmetic', 'float32')
        earlier = EarlierRecords(self, self.role, arithmetic, self._is_whole)

        def encode(indices: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
            # One image's activations stay in a CPU's cache, where a batch's would not.
            for batch in source.batches(indices, 1 if source.device.type == 'cpu' else 16):
                levels = encoder.predict(batch.inputs)
                if not all(level.amax().isfinite() and level.amin().isfinite() for level in levels):
                    raise UserError(
                        f'The features of {source.samples[batch.indices[0]].image} do not fit in '
                        'float16. Check features.weights, and the mean and std of features.model.'
                    )
                yield from zip(*(level.permute(0, 2, 3, 1).cpu().numpy() for level in levels))

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            for record in earlier.or_else(encode, shard):
                kept = [level[:0] if n in unread else level for n, level in enumerate(record)]
                yield kept if self.bits == 16 else [kept[0], *map(as_float8, kept[1:])]

        draft = ArrayStore(self.draft)  # the command that began it may have read fewer levels
        for shard in shards(count) if is_main_process() else ():
            path = Path(draft.path(shard[0]))
            if path.exists() and not self._is_whole(draft.fields(shard[0])):
                path.unlink()
        barrier()
        self.fill(self.draft, count, records)
        return dict(
            images=count, reused=earlier.reused(), arithmetic=arithmetic, unread=sorted(unread)
        )


class SecondFeatures(BaseStage):
    """For each training image with a tag: the maps of `second_features`, joined as (h, w, C)."""

    def __init__(self, context: Context, size: Sequence[int]) -> None:
        split, self.view = context.data.splits['train'], View(size)
        settings = context.networks.settings_of('second_features')
        settings |= dict(images=split.images_hash, tags=split.tags_hash, size=list(size))
        super().__init__(context, 'second-features', settings, {})
        self.store, self.bits = ArrayStore(self.folder), cache_bits(context, 'second_features')

    def _maps(self, image: np.ndarray) -> np.ndarray:
        seen = to_batch([self.view.resize(image)]).to(self.context.device)
        levels = self.context.networks.encoder('second_features').predict(seen)[1:]
        maps = concatenate([level.float() for level in levels])[0].permute(1, 2, 0)
        found = maps.half().cpu().numpy()
        return found if self.bits == 16 else as_float8(found)

    def size(self) -> int:
        tagged = sum(bool(each.tags) for each in self.context.data.splits['train'].samples)
        with setting('second_features.model'):
            return tagged * self._maps(np.zeros((1, 1, 3), np.uint8)).nbytes

    def make(self) -> dict[str, Any]:
        samples = (source := Source(self.context, 'train')).samples

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            return ([self._maps(source.read(i))] if samples[i].tags else [] for i in shard)

        self.fill(self.draft, len(samples), records)
        return {'images': sum(bool(each.tags) for each in samples)}


def source_of(context: Context, role: str, features: Features | None) -> Source:
    return Source(context, role, features.store if features else None)


class Superpixels(BaseStage):
    """Region numbers: field 0 on the label grid, and the last field at their own size.

    Args:
        subset: The images to store them for, if not all.
    """

    runs_network = False

    def __init__(self, context: Context, subset: Sequence[int] | None = None) -> None:
        settings = {
            'superpixels': context.rules.record('superpixels'),
            **image_settings(context),
            **subset_settings(subset),
        }
        super().__init__(context, 'superpixels', settings, {})
        self.subset, self.source = subset, Source(context, 'train')
        self.store = PartialStore(self.folder, self._regions) if subset else ArrayStore(self.folder)
        self.fine_field = int(context.view.label_stride > 1)

    def finest(self, index: int) -> np.ndarray:
        """An image's regions (H, W), at the view's size unless their rule shrinks it."""
        return self.store.read(index, self.fine_field)

    def check(self) -> None:
        with setting('superpixels'):
            self.context.rules.get('superpixels')(np.zeros((32, 32, 3), np.uint8))

    def size(self) -> int:
        return 30_000 * len(self.context.data.splits['train'].samples)

    def _regions(self, index: int) -> list[np.ndarray]:
        image = self.source.image(index)
        fine = self.context.rules.get('superpixels')(image)
        coarse = resize_labels(torch.from_numpy(fine), self.source.view.label_grid(image.shape))
        return [coarse.numpy(), fine][: self.fine_field + 1]

    def make(self) -> dict[str, Any]:
        split = self.context.data.splits['train']
        count = len(split.samples)
        # Scoring would compute those of the masked images again at each step.
        stored = {*self.subset, *split.masked} if self.subset else range(count)
        earlier = EarlierRecords(self, 'train')

        def records(shard: range) -> Iterator[Sequence[np.ndarray]]:
            wanted = [index for index in shard if index in stored]
            found = earlier.or_else(lambda indices: map(self._regions, indices), wanted)
            return (next(found) if index in stored else [] for index in shard)

        self.fill(self.draft, count, records)
        return {'images': len(stored), 'reused': earlier.reused()}
