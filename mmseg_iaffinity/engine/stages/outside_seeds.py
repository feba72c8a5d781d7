"""Seeds from another method: a folder of masks, or of CAMs."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ...components import ImageBatch
from ...datasets.detect import files_for
from ...errors import UserError
from ...formats.annotations.cams import read_cams
from ...formats.files import digest, read_bytes, walk
from ...formats.masks import UNKNOWN, read_mask
from ...models import CAMSeeds
from ...models.common.maps import resize_scores, resized
from ..context import Context
from .labelling import Labels, Painters
from .preparation import Features, image_settings


class _Outside(Labels):
    suffix: str
    runs_network = False

    def __init__(self, context: Context, features: Features | None, folder: Path) -> None:
        split, self.classes = context.data.splits['train'], len(context.classes)
        try:
            self.files = files_for(split.samples, folder, {self.suffix})
        except UserError as error:
            raise UserError(
                f'seeds_from: {error} The setting dataset.train is the split.'
            ) from None
        settings = {
            'files': digest([digest(read_bytes(path)) for path in self.files]),
            'tags': split.tags_hash,
            'seeds': context.rules.record('seeds') if self.suffix == '.npy' else None,
            **image_settings(context),
        }
        super().__init__(context, 'seeds', 0, features, settings, {})


class OutsideMasks(_Outside):
    """A class that an image is not tagged with becomes unknown."""

    suffix = '.png'

    def check(self) -> int:
        split = self.context.data.splits['train']
        for path, sample, (height, width) in zip(self.files, split.samples, split.sizes):
            rows, columns = read_mask(path, self.classes).shape
            scale = (rows * columns / (height * width)) ** 0.5
            if max(abs(rows - height * scale), abs(columns - width * scale)) > 1.5:
                raise UserError(
                    f'{path} is {columns}x{rows}, another shape than the {width}x{height} of '
                    f'{sample.image}.'
                )
        return super().check()

    def labeller(self) -> Painters:
        def paint(index: int, tags: Tensor, size: Sequence[int]) -> np.ndarray:
            labels = resized(read_mask(self.files[index], self.classes), size)
            return np.where(np.isin(labels, np.flatnonzero(tags.cpu())), labels, np.uint8(UNKNOWN))

        return lambda batch: [
            functools.partial(paint, *each) for each in zip(batch.indices, batch.tags)
        ]


class OutsideCams(_Outside):
    """The thresholds of the config's `seeds` apply."""

    suffix, has_maps = '.npy', True

    def check(self) -> int:
        if not isinstance(self.context.rules.get('seeds'), CAMSeeds):
            raise UserError(
                'seeds_from holds CAMs, which need the thresholds of CAMSeeds in seeds.'
            )
        for path in self.files:
            read_cams(path, self.classes)
        return super().check()

    def mapper(self) -> Callable[[ImageBatch], Tensor]:
        rule = self.context.rules.get('seeds')

        def maps_of(batch: ImageBatch) -> Tensor:
            grid = self.context.view.score_grid(batch.size)
            maps = torch.zeros(len(batch.indices), self.classes - 1, *grid)
            for slot, index in zip(maps, batch.indices):
                for label, cam in read_cams(self.files[index], self.classes).items():
                    slot[label - 1] = resize_scores(torch.from_numpy(cam)[None, None], grid)[0, 0]
            return rule.normalize(maps.to(self.context.device), batch.tags)

        return maps_of

    def labeller(self) -> Painters:
        rule, maps_of = self.context.rules.get('seeds'), self.mapper()
        return lambda batch: [functools.partial(rule.labels, maps) for maps in maps_of(batch)]


def outside_seeds(context: Context, features: Features | None, name: str) -> Labels:
    folder = Path(name).expanduser()
    if not folder.is_dir():
        raise UserError(f'seeds_from: there is no folder {folder}.')
    has_cams = any(path.suffix.lower() == '.npy' for path in walk(folder))
    return (OutsideCams if has_cams else OutsideMasks)(context, features, folder)
