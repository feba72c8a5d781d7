"""Stages that depend on the images alone: cached features and superpixels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from ...errors import UserError
from ...formats.files import digest
from ...formats.stored.shards import ArrayStore, PartialStore
from ...models import Network
from ...models.common.maps import resize_labels
from ...models.common.view import to_batch
from ..config.settings import setting
from ..context import Context
from ..stage import BaseStage
from ..training.batches import Source
from ..training.randomness import derive_seed, seed_torch


def untagged_settings(context: Context) -> dict[str, Any]:
    """What changes only the pictures without tags, and so nothing that is trained."""
    return {'test_scale': scale} if (scale := context.view.test_scale) else {}


def image_settings(context: Context, role: str = 'train') -> dict[str, Any]:
    """What decides the pictures that a stage sees."""
    view = context.view.stated()
    del view['test_scale']
    view |= {} if role == 'train' else untagged_settings(context)
    return {'images': context.data.splits[role].images_hash, 'view': view}


def few_settings(few: Sequence[int] | None) -> dict[str, Any]:
    return {'few_images': digest(list(few))} if few else {}


def build_encoder(context: Context) -> Network:
    seed_torch(derive_seed('features'))  # for an encoder that was asked to be random
    return context.networks.build('features', pretrained=True).to(context.device).eval()


class Features(BaseStage):
    """The frozen encoder's levels for one split, as float16 (h, w, C)."""

    def __init__(self, context: Context, role: str) -> None:
        settings = context.networks.settings_of('features') | image_settings(context, role)
        super().__init__(context, f'features-{role}', settings, {})
        self.role, self.store = role, ArrayStore(self.folder)

    def check(self) -> int:
        image = self.context.view.resize(np.zeros((1, 1, 3), np.uint8), test=self.role != 'train')
        with setting('features.model'):
            levels = build_encoder(self.context).predict(to_batch([image]).to(self.context.device))
        known = self.context.networks.cached_levels
        for index, stride in [(i, known.levels[i].stride) for i in known.maps] if known else ():
            if levels[index].shape[2:] == (1, 1) and max(image.shape) >= 2 * stride:
                raise UserError(
                    f'Level {index - 1} of features.model.backbone is 1 x 1, though its '
                    f'feature_info calls it a map at stride {stride}. Leave it out.'
                )
        return sum(t.nbytes for t in levels) * len(self.context.data.splits[self.role].samples)

    def make(self) -> dict[str, Any]:
        encoder, source = build_encoder(self.context), Source(self.context, self.role)

        def records(shard: range) -> Iterator[tuple[np.ndarray, ...]]:
            # One image's activations stay in a CPU's cache, where a batch's would not.
            for batch in source.batches(shard, 1 if source.device.type == 'cpu' else 16):
                levels = encoder.predict(batch.inputs)
                if not all(level.amax().isfinite() and level.amin().isfinite() for level in levels):
                    raise UserError(
                        f'The features of {source.samples[batch.indices[0]].image} do not fit in '
                        'float16. Check features.weights, and the mean and std of features.model.'
                    )
                yield from zip(*(level.permute(0, 2, 3, 1).cpu().numpy() for level in levels))

        self.fill(self.draft, len(source.samples), records)
        return {'images': len(source.samples)}


def source_of(context: Context, role: str, features: Features | None) -> Source:
    return Source(context, role, features.store if features else None)


class Superpixels(BaseStage):
    """Region numbers: field 0 on the label grid, and the last field at their own size.

    Args:
        few: The images to store them for, if not all.
    """

    runs_network = False

    def __init__(self, context: Context, few: Sequence[int] | None = None) -> None:
        settings = {
            'superpixels': context.rules.record('superpixels'),
            **image_settings(context),
            **few_settings(few),
        }
        super().__init__(context, 'superpixels', settings, {})
        self.few, self.source = few, Source(context, 'train')
        self.store = PartialStore(self.folder, self._regions) if few else ArrayStore(self.folder)
        self.fine_field = int(context.view.label_stride > 1)

    def finest(self, index: int) -> np.ndarray:
        """An image's regions (H, W), at the view's size unless their rule shrinks it."""
        return self.store.read(index, self.fine_field)

    def check(self) -> int:
        with setting('superpixels'):
            self.context.rules.get('superpixels')(np.zeros((32, 32, 3), np.uint8))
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
        stored = {*self.few, *split.masked} if self.few else range(count)
        self.fill(
            self.draft,
            count,
            lambda shard: (self._regions(i) if i in stored else [] for i in shard),
        )
        return {'images': len(stored)}
