"""COCO JSON, beside its images or in `annotations/`."""

import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...errors import UserError
from ...formats.annotations.coco import CocoImage, read_instances
from ...formats.masks import UNKNOWN
from ...formats.names import class_key, file_split
from .reading import Options, Reading
from .survey import Survey

GLIMPSE = 1 << 20


def is_companion(path: Path) -> bool:
    """One of the files that come with `instances_*.json`, and have no other tags."""
    named = re.match('captions|person_keypoints|image_info|panoptic|stuff', path.name)
    return bool(named and any(path.parent.glob('instances*.json')))


def is_coco(path: Path) -> bool:
    """By the keys near the ends of the file, which may be very large."""
    if path.suffix.lower() != '.json':
        return False
    with path.open('rb') as file:
        text = file.read(GLIMPSE)
        file.seek(max(0, path.stat().st_size - GLIMPSE))
        text = (text + file.read()).replace(b'\0', b'')
    return (
        is_companion(path)
        or (b'"categories"' in text and b'"images"' in text)
        or b'"category_id"' in text
        and b'"image_id"' in text
    )


def claim(survey: Survey, options: Options) -> list[Path]:
    return [
        path for path in survey.with_suffix('.json') if is_coco(path) and not is_companion(path)
    ]


def draw(
    image: CocoImage, file: Path, names: Sequence[str], numbers: Mapping[str, int]
) -> np.ndarray:
    """The mask of `image`, whose labels are places in `names`, with the classes' own `numbers`."""
    image.check_size(file)
    table = np.full(UNKNOWN + 1, UNKNOWN, np.uint8)
    table[: len(names)] = [numbers.get(name, 0) for name in names[: UNKNOWN + 1]]
    return table[image.mask()]


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    reading = Reading(
        f'COCO JSON; tags and classes from {survey.show(files)}', survey.base, {*files}
    )
    seen: dict[Path, Path] = {}
    order: dict[str, None] = {}
    for path in sorted(
        files, key=lambda path: (file_split(path.stem) or survey.split_of(path)) != 'train'
    ):
        instances = read_instances(path, options.tags.classes or ())
        names, split = list(map(class_key, instances.classes)), file_split(path.stem)
        order |= dict.fromkeys(names[1:])
        reading.texts += instances.classes
        reading.found |= set(instances.dropped)
        find = survey.finder(path, split)
        for image in instances.images:
            found = find(image.file_name)
            if len(found) != 1:
                reading.problems.append(
                    f'{path}: {image.file_name!r} could be {found[0]} or {found[1]}.'
                    if found
                    else f'{path}: there is no image {image.file_name!r}.'
                )
                continue
            if seen.setdefault(found[0], path) != path:
                raise UserError(
                    f'{found[0].name} is in both {seen[found[0]]} and {path}. Leave one out, with '
                    'dataset.ignore=[NAME].'
                )
            tags = {names[tag] for tag in image.tags}
            entry = reading.add(
                found[0], tags, split, survey.split_of(found[0]) or survey.split_of(path)
            )
            if image.outlined:
                entry.mask, entry.draw = path, functools.partial(draw, image, found[0], names)
    reading.order = list(order)
    reading.leave_out(survey.images, survey.show(files), options.unlisted, survey.split_of)
    return reading
