"""Batches for training and labelling, from images or from cached features."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.dataset import Compose
from mmengine.dist import get_dist_info
from torch import Tensor

from ...components import ImageBatch
from ...datasets.sampling import tag_flags
from ...formats.images.gaps import filled
from ...formats.masks import UNKNOWN
from ...formats.stored.shards import ArrayStore
from ...models.common.levels import Picker, StoredLevels, concatenate
from ...models.common.maps import resize_labels
from ...models.common.view import to_batch
from ..config.settings import Training
from ..context import Context
from .randomness import derive_seed

Batch = dict[str, Any]
# From an iteration and its draws: more items for its batch. One that is a `Batch` is prepared too.
Extra = Callable[[int, Sequence[int]], Batch]
PADDING = {'img': (124, 116, 104), 'labels': UNKNOWN, 'regions': -1}
FEWEST_OF_A_SET = 4  # a rarer set of tags may be a slip, and is drawn no more often
PIPELINE_KEYS = {'labels': 'gt_seg_map', 'regions': 'regions'}  # some transforms need mmseg's name


class CachedFeatures(StoredLevels):
    def __init__(self, store: ArrayStore, indices: Sequence[int], device: torch.device) -> None:
        self.store, self.indices, self.device = store, indices, device
        self._joined: dict[tuple[int, ...], Tensor] = {}

    def join(self, levels: Sequence[int]) -> Tensor:
        """float32 (N, C, h, w), channels-last."""
        key = tuple(levels)
        if min(key) < 0:
            raise IndexError('cached levels are numbered from 0, so in_index cannot be negative')
        if key not in self._joined:
            parts = [self.store.stack(self.indices, level) for level in key]
            if len(parts) > 1 and len({part.shape[:3] for part in parts}) == 1:
                parts = [np.concatenate(parts, 3)]  # under bfloat16, torch.cat refuses float16
            on_device = [torch.from_numpy(part).to(self.device) for part in parts]
            self._joined[key] = concatenate([p.float().permute(0, 3, 1, 2) for p in on_device])
        return self._joined[key]

    def cells(self, levels: Sequence[int], pick: Picker) -> Tensor:
        """Reads no other cells, if the levels have one size."""
        sizes = {self.store.shape(self.indices[0], level)[:2] for level in levels if level >= 0}
        if len(sizes) != 1 or min(levels) < 0:
            return super().cells(levels, pick)
        rows, columns = pick(len(self.indices), size := sizes.pop())
        images = list(zip(self.indices, (rows * size[1] + columns).flatten(1).tolist()))
        parts = [np.stack([self.store.cells(i, n, places) for i, places in images]) for n in levels]
        joined = torch.from_numpy(np.concatenate(parts, 2)[:, :, None])
        return joined.to(self.device).float().permute(0, 3, 1, 2)


class Source:
    """One split, as the networks take it. `features` is its cache, if the run has one."""

    def __init__(self, context: Context, role: str, features: ArrayStore | None = None) -> None:
        self.view, self.device, self.features = context.view, context.device, features
        split = context.data.splits[role]
        self.samples, self.sizes, self.gaps = split.samples, split.sizes, split.gaps
        self._read_image = context.data.dataset.read_image
        self.num_classes, self.has_tags = len(context.classes), role == 'train'

    def read(self, index: int) -> np.ndarray:
        """uint8 RGB (H, W, 3) at its own size."""
        image, gaps = self._read_image(self.samples[index]), self.gaps.get(index)
        return filled(image, gaps.at(image.shape[:2]) > 0 if gaps else None)

    def image(self, index: int) -> np.ndarray:
        return self.view.resize(self.read(index), test=not self.has_tags)

    def tags(self, indices: Sequence[int]) -> Tensor:
        """Boolean (N, classes), with background always set."""
        flags = tag_flags([self.samples[index] for index in indices], self.num_classes)
        flags[:, 0] = True
        return torch.from_numpy(flags)

    def cached(self, indices: Sequence[int]) -> Batch:
        assert self.features
        inputs = CachedFeatures(self.features, indices, self.device)
        size = self.view.size_of(self.sizes[indices[0]], test=not self.has_tags)
        return {'inputs': inputs, 'size': size}

    def batches(self, indices: Sequence[int], most: int = 8) -> Iterator[ImageBatch]:
        """Whole images on the device. `tags` is None outside the training split."""
        step = most if self.view.is_uniform(not self.has_tags) else 1
        for start in range(0, len(indices), step):
            yield self._batch(indices[start : start + step])

    def _batch(self, indices: Sequence[int]) -> ImageBatch:
        photo = functools.cache(self.read)

        def image(index: int, scale: float = 1) -> np.ndarray:
            return self.view.resize(photo(index), scale, not self.has_tags)

        tags = self.tags(indices).to(self.device) if self.has_tags else None
        if self.features:
            return ImageBatch(**self.cached(indices), indices=indices, tags=tags, image=image)
        inputs = to_batch([self.image(index) for index in indices]).to(self.device)
        return ImageBatch(inputs, tuple(inputs.shape[-2:]), indices, tags, image)


@functools.lru_cache(4)
def _order(seed: int, epoch: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


def shuffled(seed: int, draw: int, count: int) -> int:
    """The image at place `draw`, where each epoch has all `count` in a new order."""
    return int(_order(seed, draw // count, count)[draw % count])


def balanced_shares(tags: Sequence[Sequence[int]], power: float, of_sets: float = 0) -> np.ndarray:
    """How often to draw each image: by its rarest tag's count to minus `power`. None is a tag.

    Args:
        of_sets: And by the count of its whole set of tags to minus this power.
    """
    groups = [each or (0,) for each in tags]
    counts = Counter(tag for each in groups for tag in each)
    weights = np.array([min(counts[tag] for tag in each) for each in groups], float) ** -power
    sets = Counter(map(tuple, groups))
    weights *= (
        np.array([max(sets[tuple(each)], FEWEST_OF_A_SET) for each in groups], float) ** -of_sets
    )
    return weights / weights.sum()


def crop_size(pipeline: Sequence[dict]) -> list[int] | None:
    """The (H, W) that a pipeline ends with if the image is large enough, where a crop fixes it."""
    for step in reversed(pipeline):
        if 'crop_size' in step:
            return np.broadcast_to(step['crop_size'], 2).tolist()
        if step.keys() & {'scale', 'scales', 'scale_factor', 'ratio_range'}:
            break
    return None


def _padded(arrays: list[np.ndarray], value: Any, least: Sequence[int] | None) -> np.ndarray:
    """`arrays` (H, W, ...) as one, whose (H, W) is `least` or more."""
    size = np.max([least or (0, 0), *(array.shape[:2] for array in arrays)], 0)
    out = np.empty((len(arrays), *size, *arrays[0].shape[2:]), np.result_type(*arrays))
    out[:] = value
    for slot, array in zip(out, arrays):
        slot[: array.shape[0], : array.shape[1]] = array
    return out


def share_of(batch_size: int, rank: int, world: int) -> range:
    """The places in a batch that one of `world` ranks takes. Rank 0 always has one."""
    return range(-(-batch_size * rank // world), -(-batch_size * (rank + 1) // world))


class TrainingBatches(torch.utils.data.Dataset):
    """Item i is this rank's part of iteration i: a function of the seed and of nothing else.

    Args:
        section: Its `batch_size` is over all ranks, which take unequal parts if it does not divide.
            Its `pipeline` is applied to an image and its maps together.
        maps: The stores of 'labels' and 'regions', as the network needs them.
        subset: The images to draw from, if not all.
    """

    metainfo: dict = {}

    def __init__(
        self,
        source: Source,
        seed: int,
        section: Training,
        maps: Mapping[str, Any],
        subset: Sequence[int] | None = None,
    ) -> None:
        pipeline, batch_size = section.pipeline, section.batch_size
        self.pool = subset or range(len(source.samples))
        tags = [source.samples[index].tags for index in self.pool]
        powers = section.balance or 0, section.balance_sets or 0
        self.bounds = balanced_shares(tags, *powers).cumsum()[:-1] if any(powers) else None
        self.extras: Sequence[Extra] = ()
        self.source, self.seed, self.maps, self.pipeline = source, seed, maps, Compose(pipeline)
        # mmseg's RandomCrop leaves a smaller image as it is, and cuDNN would tune for each shape.
        self.size = crop_size(pipeline)
        self.has_one_shape = bool(self.size or (source.view.size and not pipeline))
        rank, world = get_dist_info()
        share = share_of(batch_size, rank, world)
        # DDP averages the ranks' gradients, so each is weighed by its images. A rank with none
        # must still take part, and does so with an image that weighs nothing.
        self.weight = len(share) * world / batch_size
        self.batch_size, self.places = batch_size, share or [rank % batch_size]

    def _index(self, draw: int) -> int:
        if self.bounds is None:
            return self.pool[shuffled(self.seed, draw, len(self.pool))]
        at = np.random.default_rng([self.seed, draw]).random()
        return self.pool[int(self.bounds.searchsorted(at))]

    def __getitem__(self, iteration: int) -> Batch:
        draws = [iteration * self.batch_size + place for place in self.places]
        indices = list(map(self._index, draws))
        if self.source.features:
            batch = self.source.cached(indices)
            samples = [{name: s.read(index) for name, s in self.maps.items()} for index in indices]
        else:
            samples = [self._augmented(index, draw) for index, draw in zip(indices, draws)]
            images = _padded([sample['img'] for sample in samples], PADDING['img'], self.size)
            batch = {'inputs': to_batch(list(images)), 'size': images.shape[1:3]}
        for name in self.maps:
            maps = [sample[name] for sample in samples]
            batch[name] = torch.from_numpy(_padded(maps, PADDING[name], self.size))
        if self.source.features and any(index in self.source.gaps for index in indices):
            grid, gaps = self.source.view.label_grid(batch['size']), self.source.gaps
            found = [gaps[i].at(grid) if i in gaps else np.zeros(grid, np.uint8) for i in indices]
            batch['gaps'] = torch.from_numpy(np.stack(found))
        for extra in self.extras:
            batch |= extra(iteration, draws)
        return {**batch, 'tags': self.source.tags(indices)}

    def _augmented(self, index: int, draw: int) -> dict[str, Any]:
        image = self.source.image(index)
        size, keys = image.shape[:2], {name: PIPELINE_KEYS[name] for name in self.maps}
        sample: dict[str, Any] = {
            'img_shape': size,
            'ori_shape': size,
            'seg_fields': list(keys.values()),
        }
        for name, store in self.maps.items():
            sample[keys[name]] = resize_labels(torch.from_numpy(store.read(index)), size).numpy()
        if 'regions' in keys:
            # Transforms fill new borders with 255, which must not be taken for a superpixel.
            sample['regions'] = sample['regions'].astype(np.int32) + UNKNOWN + 1
        np.random.seed(derive_seed(self.seed, draw))  # mmseg's transforms draw from numpy's global
        sample = self.pipeline({**sample, 'img': np.ascontiguousarray(image[..., ::-1])})  # in BGR
        image, maps = sample['img'][..., ::-1], {name: sample[key] for name, key in keys.items()}
        if image.dtype != np.uint8 or image.shape[2:] != (3,):
            raise ValueError('it must leave images as uint8 BGR, since networks normalise them')
        for name, array in maps.items():
            if array.shape != image.shape[:2]:
                raise ValueError(f"it changes the image's size but not that of its {name}")
        if 'regions' in maps:
            maps['regions'] = np.maximum(maps['regions'] - UNKNOWN - 1, -1)
        return {**maps, 'img': image}
