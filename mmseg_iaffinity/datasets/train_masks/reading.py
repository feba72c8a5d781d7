"""Reads what people drew, from each kind of file that they may give."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import UserError, suggestion
from ...formats.annotations.class_tables import ClassTable
from ...formats.annotations.coco import CocoImage, draw_polygons, read_instances
from ...formats.annotations.label_studio import Annotation, read_annotations
from ...formats.annotations.labelme import read_shapes
from ...formats.annotations.yolo import read_labels
from ...formats.edited_masks import read_edited, without_clear
from ...formats.files import read_bytes
from ...formats.images.reader import claimed_size
from ...formats.masks import UNKNOWN, class_areas
from ...formats.names import class_key, is_ignored, is_no_class
from ...formats.outputs import Outputs
from ..base import Sample, TaggedDataset
from ..layouts import yolo
from .images import names_in_export
from .unedited import Exported


@dataclass
class Drawing:
    """
    Args:
        names: What its image may be called, the likeliest first.
        read: Gives the mask (H, W), from its image and that image's size. None if it was skipped.
        exact: It is a file of pixels, which no tool has drawn from outlines.
        unedited: The digest that it has if nobody changed it, where its file tells.
        size: The (H, W) that its file claims, to be checked before anything is drawn.
        is_prediction: It is a mask from one of our commands, unedited.
    """

    origin: str
    names: Sequence[str]
    read: Callable[[Sample, tuple[int, int]], np.ndarray] | None
    has_shapes: bool = True
    exact: bool = False
    unedited: str | None = None
    size: tuple[int, int] | None = None
    is_prediction: bool = False


class Reader:
    """Each method takes a file, and what messages call it."""

    def __init__(
        self,
        dataset: TaggedDataset,
        warn: Callable[[str], None],
        exported: Mapping[Path, list[Exported]],
    ) -> None:
        self.dataset, self.warn, self.exported = dataset, warn, exported
        self.predictions = Outputs()
        self.numbers = {class_key(name): n for n, name in enumerate(dataset.classes)}
        self.notes: list[str] = []  # on single masks, many of which may be alike

    def _number(self, name: str, origin: str) -> int:
        if (key := class_key(name)) in self.numbers:
            return self.numbers[key]
        if is_no_class(name):
            return UNKNOWN if is_ignored(name) else 0
        hint = suggestion(name, self.dataset.classes[1:])
        raise UserError(f'{origin} has the class {name!r}, which the data set lacks. {hint}')

    def _outlined(self, origin: str, shapes: list, size: tuple[int, int]) -> np.ndarray:
        if any(points is None for _, points in shapes):
            raise UserError(f'{origin} has a box, line or point, which is no outline. Remove it.')
        return draw_polygons(size, [(self._number(name, origin), at) for name, at in shapes])

    def mask(
        self, path: Path, origin: str, names: Sequence[str], table: ClassTable | None
    ) -> Drawing:
        def note(text: str) -> None:
            self.notes.append(f'{origin} {text}.')

        def read(sample: Sample, _: tuple[int, int]) -> np.ndarray:
            if getattr(self.dataset, 'white_masks', False):
                return without_clear(path, self.dataset.read_mask_file(path, sample.tags), note)
            if table is None:
                return read_edited(path, len(self.dataset.classes), note)
            count = max(value for value in table.names if value != UNKNOWN) + 1
            try:
                values = read_edited(path, count, note, table.colours)
            except UserError as error:
                raise UserError(f'{error} Its classes are those of {table.path.name}.') from None
            numbers = np.full(UNKNOWN + 1, UNKNOWN, np.uint8)
            for value in np.flatnonzero(class_areas(values)).tolist():
                if value != UNKNOWN or value in table.names:
                    numbers[value] = self._number(table.names.get(value, str(value)), origin)
            if table.path.suffix == '' and (numbers[values] != values).any():
                note('is read with the class numbers that it was exported with')
            return numbers[values]

        exact, ours = not (table and table.colours), self.predictions.is_ours(path)
        return Drawing(
            origin, names, read, exact=exact, size=claimed_size(path), is_prediction=ours
        )

    def coco(self, path: Path, source: str) -> Iterator[Drawing]:
        instances = read_instances(path, self.numbers, drawn=True)
        classes, images = instances.classes, instances.images
        if boxes := sum(image.boxes for image in images):
            if not any(image.tags for image in images):
                raise UserError(f'{source} has only boxes. Draw polygons or masks.')
            self.warn(f'{source} has {boxes:,} box(es) beside its outlines, unused.')
        if b'Label Studio' in read_bytes(path)[-400:]:
            self.warn(
                f"{source} is Label Studio's COCO export, which lacks any brush strokes. Export as "
                'JSON to keep them.'
            )

        def read(image: CocoImage, origin: str, _: Sample, size: tuple[int, int]) -> np.ndarray:
            table = np.arange(UNKNOWN + 1, dtype=np.uint8)
            for tag in image.tags:
                table[tag] = self._number(classes[tag], origin)
            try:
                return table[image.mask(size)]
            except Exception as error:  # pycocotools raises bare Exceptions
                raise UserError(f'{origin} has a broken shape ({error}).') from None

        for image in images:
            origin = f'{image.file_name} in {source}'
            draw = functools.partial(read, image, origin)
            names, size = names_in_export(image.file_name), image.size if all(image.size) else None
            yield Drawing(origin, names, draw, image.shapes != '[]', size=size)

    def label_studio(self, path: Path, source: str) -> Iterator[Drawing]:
        def read(
            found: Annotation, origin: str, sample: Sample, size: tuple[int, int]
        ) -> np.ndarray:
            sent = [
                each
                for each in self.exported.get(sample.image, ())
                if each.digest == found.unedited
            ]
            ours = sent[0].outlines(self.dataset.classes) if sent and found.unedited else None
            try:
                return found.mask(size, lambda name: self._number(name, origin), ours)
            except UserError:
                raise
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
                raise UserError(f'{origin} has a region that cannot be read: {error}.') from None

        for found in read_annotations(path):
            origin, names = f'{found.file_name} in {source}', names_in_export(found.file_name)
            draw = None if found.regions is None else functools.partial(read, found, origin)
            # Whoever deletes all our regions and submits says that nothing is there.
            has_shapes = bool(found.regions or found.unedited)
            yield Drawing(origin, names, draw, has_shapes, bool(found.unedited), found.unedited)

    def labelme(self, path: Path, origin: str, names: Sequence[str]) -> Drawing:
        shapes = read_shapes(path, flags=False)
        return Drawing(
            origin, names, lambda _, size: self._outlined(origin, shapes, size), bool(shapes)
        )

    def yolo(
        self, path: Path, origin: str, names: Sequence[str], classes: dict[int, str]
    ) -> Drawing:
        labels = read_labels(path)

        def read(_: Sample, size: tuple[int, int]) -> np.ndarray:
            shapes = [(classes.get(n, str(n)), yolo.polygon(points, size)) for n, points in labels]
            return self._outlined(origin, shapes, size)

        return Drawing(origin, names, read, bool(labels))
