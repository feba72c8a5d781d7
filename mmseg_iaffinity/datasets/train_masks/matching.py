"""The masks that a run learns from (`train_masks`): matched to its images, checked and packed."""

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError, listing, summed
from ...formats.files import digest
from ...formats.masks import UNKNOWN, PackedMask, class_areas
from ...formats.stored.results import EXPORTED
from ..base import Sample
from ..checked import CheckedData
from .finding import Work
from .images import Images
from .reading import Drawing
from .simulated import Simulation
from .unedited import digest_of

Found = Iterator[tuple[int, object, np.ndarray]]  # a training image, its mask's origin, the mask
ACCEPT = 'If you have checked them and they are right, set accept_unedited=True.'


def paths_of(given: Any) -> list[Path]:
    """Those in the setting `train_masks`, in order."""
    if given is None or isinstance(given, dict):
        return []
    names = [given] if isinstance(given, str) else given
    if given == [] or not all(isinstance(name, str | int) and str(name).strip() for name in names):
        raise UserError(f'--train-masks must name one or more files or folders, not {given!r}.')
    return [Path(str(name)).expanduser() for name in names]


class _Round:
    """The `masks` in one path, by image: the one that was edited, however many come with it."""

    def __init__(self, work: Work, accept_unedited: bool) -> None:
        self.work, self.data, self.split = work, work.data, work.data.splits['train']
        self.masks: dict[int, tuple[str, PackedMask]] = {}
        self.unedited: dict[int, tuple[str, PackedMask]] = {}
        self.left: dict[str, list[str]] = defaultdict(list)  # by the reason
        for drawing in work.drawings:
            try:
                self._take(drawing)
            except UserError as error:
                self.data.problems.append(str(error))
        if accept_unedited:
            self.masks, self.unedited = self.unedited | self.masks, {}
        self._report()

    def _is_unedited(self, drawing: Drawing, sample: Sample, mask: np.ndarray) -> bool:
        classes, ours = self.data.dataset.classes, self.work.exported.get(sample.image, ())
        predicted = self.work.reader.predictions.hashes(
            self.work.run / EXPORTED / sample.image.stem
        )
        if drawing.is_prediction or digest(mask.tobytes()) in predicted:
            return True
        if drawing.unedited and drawing.unedited == digest_of(mask * (mask != UNKNOWN), classes):
            return True
        return any(each.matches(mask, classes, drawing.exact) for each in ours)

    def _take(self, drawing: Drawing) -> None:
        if drawing.read is None:
            self.left['nobody submitted these'].append(Path(drawing.names[0]).name)
            return
        index = self.work.images.training_image(drawing.names, drawing.origin)
        sample, size = self.split.samples[index], self.split.sizes[index]
        if not drawing.has_shapes and sample.tags:
            self.left['these have no shapes, in spite of their tags'].append(sample.id)
            return
        is_far_off = drawing.size and sorted(drawing.size) != sorted(size)  # EXIF may turn it
        shape = drawing.size if is_far_off else (mask := drawing.read(sample, size)).shape
        if shape and shape != size:
            raise UserError(
                f'{drawing.origin} is {shape[1]}x{shape[0]}, but {sample.image}, '
                f'as a viewer shows it, is {size[1]}x{size[0]}.'
            )
        found = drawing.origin, PackedMask(mask := self.data.dataset.known(mask))
        if self._is_unedited(drawing, sample, mask):
            self.unedited.setdefault(index, found)
        elif (first := self.masks.setdefault(index, found))[1].hash != found[1].hash:
            raise UserError(f'{sample.image} has two masks, {first[0]} and {found[0]}. Remove one.')

    def _report(self) -> None:
        path, samples, warnings = self.work.path, self.split.samples, self.data.warnings
        self.work.account_for_the_rest({samples[index].image for index in self.masks})
        warnings += summed(self.work.reader.notes)
        warnings += [
            f'In {path}, {why}, so they count as not drawn: {listing(names, 20)}.'
            for why, names in self.left.items()
        ]
        if same := [samples[index].id for index in self.unedited if index not in self.masks]:
            warnings.append(
                f"In {path}, {len(same):,} mask(s) are the model's own, unedited, and are left "
                f'out: {listing(same, 20)}. {ACCEPT}'
            )


def _from_files(
    data: CheckedData, paths: Sequence[Path], run: Path, accept_unedited: bool
) -> Found:
    images, masks, unedited = Images(data), dict[int, tuple[str, PackedMask]](), 0
    for path in paths:
        with contextlib.ExitStack() as stack:
            found = _Round(Work(path, data, images, run, stack), accept_unedited)
        if again := [
            masks[i][0]
            for i in found.masks
            if i in masks and masks[i][1].hash != found.masks[i][1].hash
        ]:
            data.warnings.append(f'Later masks in {path} take the place of {listing(again)}.')
        masks, unedited = masks | found.masks, unedited + len(found.unedited)
    if unedited and not masks and not data.problems:
        data.problems.append(
            f"Nothing was corrected in {listing(paths)}: its masks are the model's own, unedited. "
            f'Save your work there. {ACCEPT}'
        )
    return ((index, origin, mask.unpack()) for index, (origin, mask) in masks.items())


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
    plain: CheckedData, given: Any, seed: int, run: Path, accept_unedited: bool = False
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
        found = _from_files(data, paths_of(given), run, accept_unedited)
    for index, origin, mask in found:
        areas = class_areas(mask)
        if areas[UNKNOWN] == mask.size:
            data.warnings.append(f'Nothing is drawn in {origin}, so it is left out.')
            continue
        samples[index] = _retagged(data, samples[index], origin, areas)
        drawn[index] = PackedMask(mask)
        shows_a_class |= any(areas[1:UNKNOWN])
    if not drawn and not data.problems:
        data.problems.append(f'Nothing is drawn in {listing(paths_of(given))} (--train-masks).')
    elif not shows_a_class and any(mask.share < 1 for mask in drawn.values()):
        data.problems.append(
            f'The masks in {listing(paths_of(given))} hold only 0 and 255. That could be '
            'background and "not drawn", or background and the object. For the first, draw a '
            'class too. For the second, set dataset.white_masks=True.'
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
