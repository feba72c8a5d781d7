"""A file of shapes for each image: VOC's XML, or LabelMe's JSON."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...errors import UserError
from ...formats.annotations.coco import draw_polygons
from ...formats.annotations.labelme import read_shapes
from ...formats.annotations.voc import read_xml_names
from ...formats.images.reader import size_of
from ...formats.names import class_key
from .reading import Options, Reading
from .survey import Survey

MARKS = {'.xml': b'<annotation', '.json': b'"shapes"'}


def is_shapes(path: Path) -> bool:
    if path.suffix.lower() not in MARKS:
        return False
    with path.open('rb') as file:
        return MARKS[path.suffix.lower()] in file.read(65536).replace(b'\0', b'')


def claim(survey: Survey, options: Options) -> list[Path]:
    files = survey.with_suffix(*MARKS)
    stems = {image.stem for image in survey.images} if files else set()
    return [path for path in files if path.stem in stems and is_shapes(path)]


def _draw(image: Path, path: Path, numbers: Mapping[str, int]) -> np.ndarray:
    shapes = [(numbers.get(class_key(name), 0), at) for name, at in read_shapes(path)]
    return draw_polygons(size_of(image), shapes)


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    description = f'a file of shapes for each image; tags from {survey.show(files)}'
    reading, by_stem = Reading(description, survey.base, {*files}), defaultdict(list)
    for image in survey.images:
        by_stem[image.stem].append(image)
    for path in files:
        found = by_stem[path.stem]
        found = (
            [image for image in found if image.parent == path.parent]
            or [image for image in found if image.parent.name == path.parent.name]
            or [image for image in found if survey.split_of(image) == survey.split_of(path)]
            or found
        )
        if len(found) > 1:
            reading.problems.append(f'{path} could be for {found[0]} or for {found[1]}.')
            continue
        try:
            is_xml = path.suffix.lower() == '.xml'
            shapes = (
                [(name, None) for name in read_xml_names(path)] if is_xml else read_shapes(path)
            )
        except UserError as error:
            reading.problems.append(str(error))
            continue
        tags = {class_key(name) for name, _ in shapes} - {''}
        reading.texts += [name for name, _ in shapes]
        entry = reading.add(found[0], tags, None, survey.split_of(found[0]))
        if shapes and all(points is not None for _, points in shapes):
            entry.mask, entry.draw = path, functools.partial(_draw, found[0], path)
    reading.leave_out(survey.images, 'any such file', options.unlisted, survey.split_of)
    return reading
