"""Seeds from another method: a folder of masks, or of CAMs."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ...components import ImageBatch
from ...datasets.outside import OutsideFiles
from ...datasets.sampling import evenly
from ...errors import UserError
from ...formats.files import digest, read_bytes
from ...formats.masks import UNKNOWN
from ...models import CAMSeeds
from ...models.common.maps import resize_scores, resized
from ..context import Context
from .labelling import Labels, Renderers
from .preparation import Features, image_settings

COMPARED, NEARLY_ALL = 50, 0.98  # images, and the share of their objects' pixels


class _Outside(Labels):
    runs_network = False

    def __init__(self, context: Context, features: Features | None, files: OutsideFiles) -> None:
        self.files, self.split = files, context.data.splits['train']
        settings = {
            'files': digest([path and digest(read_bytes(path)) for path in files.paths]),
            'tags': self.split.tags_hash,
            'seeds': context.rules.record('seeds') if files.are_cams else None,
            **image_settings(context),
            **({'numbering': files.numbering} if files.numbering else {}),
        }
        super().__init__(context, 'seeds', 0, features, settings, {})

    def warnings(self) -> list[str]:
        """It says the notes that are no warnings."""
        notes = self.files.notes()
        for note in (note for note in notes if not note.startswith('Warning: ')):
            self.context.journal.console.say(note)
        return [
            f'{note.removeprefix("Warning: ")} A class that is not tagged is left out of the seeds.'
            for note in (n.replace(str(self.files.folder), 'seeds_from') for n in notes)
            if note.startswith('Warning: ')
        ]


class OutsideMasks(_Outside):
    """A class that an image is not tagged with becomes unknown."""

    def check(self) -> None:
        for index, (height, width) in enumerate(self.split.sizes):
            rows, columns = self.files.mask(index, (height, width)).shape
            scale = (rows * columns / (height * width)) ** 0.5
            if max(abs(rows - height * scale), abs(columns - width * scale)) > 1.5:
                raise UserError(
                    f'{self.files.paths[index]} is {columns}x{rows}, another shape than the '
                    f'{width}x{height} of {self.split.samples[index].image}.'
                )

    def _are_true(self) -> bool:
        same, total = 0, 0
        for index in evenly(self.split.masked, COMPARED):
            truth = self.context.data.dataset.read_mask(self.split.samples[index])
            found = resized(self.files.mask(index, truth.shape), truth.shape)
            objects = (truth != UNKNOWN) & ((truth != 0) | (found != 0))
            same, total = same + (found == truth)[objects].sum(), total + objects.sum()
        return bool(same > NEARLY_ALL * total)

    def warnings(self) -> list[str]:
        return (
            super().warnings()
            + [
                'The seeds in seeds_from equal the true masks, so the scores of this run say '
                'nothing of learning from tags.'
            ]
            * self._are_true()
        )

    def labeller(self) -> Renderers:
        def render(index: int, tags: Tensor, size: Sequence[int]) -> np.ndarray:
            labels = resized(self.files.mask(index, size), size)
            return np.where(np.isin(labels, np.flatnonzero(tags.cpu())), labels, np.uint8(UNKNOWN))

        return lambda batch: [
            functools.partial(render, *each) for each in zip(batch.indices, batch.tags)
        ]


class OutsideCams(_Outside):
    """The thresholds of the config's `seeds` apply."""

    has_maps = True

    def check(self) -> None:
        if not isinstance(self.context.rules.get('seeds'), CAMSeeds):
            raise UserError(
                'seeds_from holds CAMs, which need the thresholds of CAMSeeds in seeds.'
            )
        for index in range(len(self.files.paths)):
            self.files.maps(index)

    def mapper(self) -> Callable[[ImageBatch], Tensor]:
        rule = self.context.rules.get('seeds')

        def maps_of(batch: ImageBatch) -> Tensor:
            grid = self.context.view.score_grid(batch.size)
            maps = torch.zeros(len(batch.indices), self.files.count - 1, *grid)
            for slot, index in zip(maps, batch.indices):
                for label, cam in self.files.maps(index).items():
                    slot[label - 1] = resize_scores(torch.from_numpy(cam)[None, None], grid)[0, 0]
            return rule.normalize(maps.to(self.context.device), batch.tags)

        return maps_of

    def labeller(self) -> Renderers:
        rule, maps_of = self.context.rules.get('seeds'), self.mapper()
        return lambda batch: [functools.partial(rule.labels, maps) for maps in maps_of(batch)]


def outside_seeds(context: Context, features: Features | None, name: str) -> Labels:
    folder, samples = Path(name).expanduser(), context.data.splits['train'].samples
    if not folder.is_dir():
        raise UserError(f'seeds_from: there is no folder {folder}.')
    try:
        files = OutsideFiles(folder, samples, context.data.dataset, lambda i: samples[i].tags)
    except UserError as error:
        raise UserError(f'seeds_from: {error} The setting dataset.train is the split.') from None
    return (OutsideCams if files.are_cams else OutsideMasks)(context, features, files)
