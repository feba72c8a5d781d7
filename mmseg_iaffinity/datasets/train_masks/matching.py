"""The masks that a run learns from (`train_masks`): matched to its images, checked and packed."""

import dataclasses
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError, listing
from ...formats.files import digest
from ...formats.masks import UNKNOWN, PackedMask, class_areas
from ..base import Sample
from ..checked import CheckedData
from ..layouts.index import UPLOAD_PREFIX, FileIndex
from .reading import Drawing, drawings_in
from .simulated import Simulation

Found = Iterator[tuple[int, object, np.ndarray]]  # a training image, its mask's origin, the mask


def _loosely(name: str) -> str:
    """Labelling tools drop folders and suffixes, and replace spaces."""
    name = re.sub(r'_[a-z]+\.rf\.[0-9a-f]+$', '', UPLOAD_PREFIX.sub(r'\1', name))  # Roboflow's
    return re.sub(r'[\W_]+', '_', name.casefold()).strip('_')


class _Images:
    """The images of every split, by the names that people and their tools give them."""

    def __init__(self, data: CheckedData) -> None:
        splits = {role: split.samples for role, split in data.splits.items()}
        splits |= {name: data.dataset.samples(name) for name in data.dataset.unscored}
        self.places = {s.image: (r, i) for r, each in splits.items() for i, s in enumerate(each)}
        base = Path(os.path.commonpath([path.parent for path in self.places]))
        self.index, self.loose = FileIndex(base, self.places), defaultdict(list)
        for sample in (sample for each in splits.values() for sample in each):
            for key in {_loosely(sample.id), _loosely(sample.image.stem)}:
                self.loose[key].append(sample.image)

    def training_image(self, drawing: Drawing) -> int:
        matches = [self.index.find(name) for name in drawing.names]
        matches += [self.loose.get(_loosely(Path(name).name), []) for name in drawing.names]
        found = next(filter(None, matches), [])
        if not found:
            raise UserError(f'{drawing.origin} is the mask of no image in the data set.')
        if len(found) > 1:
            raise UserError(f'{drawing.origin} could be the mask of {found[0]} or of {found[1]}.')
        role, index = self.places[found[0]]
        if role != 'train':
            raise UserError(
                f'{drawing.origin} is the mask of a {role} image, which must not be learned from. '
                'Leave the mask out, or move its image to train.'
            )
        return index


def _from_files(data: CheckedData, path: Path) -> Found:
    split, images, origins = data.splits['train'], _Images(data), dict[int, str]()
    with drawings_in(path, data.dataset, data.warnings.append) as drawings:
        empty = []
        for drawing in drawings:
            try:
                index = images.training_image(drawing)
                sample, size = split.samples[index], split.sizes[index]
                if index in origins:
                    raise UserError(
                        f'{sample.image} has two masks, {origins[index]} and {drawing.origin}.'
                    )
                origins[index] = drawing.origin
                if not drawing.has_shapes and sample.tags:
                    empty.append(sample.id)
                    continue
                if (mask := drawing.read(sample, size)).shape != size:
                    raise UserError(
                        f'{drawing.origin} is {mask.shape[1]}x{mask.shape[0]}, but {sample.image}, '
                        f'as a viewer shows it, is {size[1]}x{size[0]}.'
                    )
                yield index, drawing.origin, data.dataset.known(mask)
            except UserError as error:
                data.problems.append(str(error))
    if empty:
        data.warnings.append(
            f'{path} has no shapes for {listing(empty, 3)}, in spite of their tags. Those images '
            'count as not drawn.'
        )


def _retagged(data: CheckedData, sample: Sample, origin: object, areas: list[int]) -> Sample:
    """With the tags that its mask adds, and with no true mask, so that it is not scored."""
    classes = data.dataset.classes
    shown = {number for number in range(1, len(classes)) if areas[number]}
    if extra := [classes[number] for number in sorted(shown - set(sample.tags))]:
        data.warnings.append(
            f'{origin} shows {listing(extra)}, which its image is not tagged with. The mask wins.'
        )
    if not areas[UNKNOWN] and (lacking := [classes[t] for t in sample.tags if t not in shown]):
        data.warnings.append(
            f'{origin} shows no {listing(lacking)}, though its image has that tag. The mask wins. '
            'Where a mask is not drawn it must be 255, as 0 is background.'
        )
    tags = shown.union(sample.tags if areas[UNKNOWN] else ())
    return dataclasses.replace(sample, tags=tuple(sorted(tags)), mask=None)


def with_train_masks(
    plain: CheckedData, given: str | dict[str, Any] | None, seed: int, run: Path
) -> CheckedData:
    """A copy of `plain` whose training split has `drawn` masks. Faults join its `problems`."""
    if given is None or plain.problems:
        return plain
    data = dataclasses.replace(plain, problems=[], warnings=[], plain=plain)
    split = plain.splits['train']
    samples, drawn, shows_a_class = list(split.samples), {}, False
    if isinstance(given, dict):
        found = Simulation.of(given).masks(plain, seed, run)
    else:
        found = _from_files(data, Path(given).expanduser())
    for index, origin, mask in found:
        areas = class_areas(mask)
        if areas[UNKNOWN] == mask.size:
            data.warnings.append(f'Nothing is drawn in {origin}, so it is left out.')
            continue
        samples[index] = _retagged(data, samples[index], origin, areas)
        drawn[index] = PackedMask(mask)
        shows_a_class |= any(areas[1:UNKNOWN])
    if not drawn and not data.problems:
        data.problems.append(f'Nothing is drawn in {given} (--train-masks).')
    elif not shows_a_class and any(mask.share < 1 for mask in drawn.values()):
        data.problems.append(
            f'The masks in {given} hold only 0 and 255. That could be background and "not drawn", '
            'or background and the object. For the first, draw a class too. For the second, set '
            'dataset.white_masks=True.'
        )
    train = dataclasses.replace(
        split,
        samples=samples,
        drawn=dict(sorted(drawn.items())),
        tags_hash=data.dataset.tags_hash(samples),
        masks_hash=digest([split.masks_hash, sorted(drawn)]),
    )
    data.splits, data.warnings = {**plain.splits, 'train': train}, data.warnings + plain.warnings
    return data
