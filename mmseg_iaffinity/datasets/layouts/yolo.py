"""YOLO: a text file for each image, in `labels/` or beside it."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...errors import UserError
from ...formats.annotations.coco import draw_polygons
from ...formats.annotations.yolo import class_names, read_labels, read_settings
from ...formats.images.reader import size_of
from ...formats.names import class_key, clean, natural
from ...formats.text import read_text
from .reading import Options, Reading
from .survey import Survey
from .yolo_splits import read_splits

NAME_FILES = 'classes.txt', 'obj.names', '_darknet.labels', 'classes.names', 'labels.txt'
POLYGON = 6  # coordinates, at least


def _place(survey: Survey, path: Path) -> tuple[str, ...]:
    """What an image and its label file have in common."""
    folders = (part.lower() for part in survey.parts(path.parent))
    return *(part for part in folders if part not in ('images', 'labels')), path.stem


def _labels(survey: Survey) -> dict[Path, Path]:
    texts = {_place(survey, path): path for path in survey.with_suffix('.txt')}
    pairs = ((image, texts.get(_place(survey, image))) for image in survey.images if texts)
    return {image: text for image, text in pairs if text}


def claim(survey: Survey, options: Options) -> list[Path]:
    """Text beside an image may be a caption, so there it must also read as a label."""
    files = list(_labels(survey).values())
    if any('labels' in map(str.lower, survey.parts(path)) for path in files[:1]):
        return files
    return files if any(map(has_labels, files[:200])) else []


def has_labels(path: Path) -> bool:
    try:
        return bool(read_labels(path))
    except UserError:
        return False


def polygon(points: Sequence[float], size: tuple[int, int] = (1, 1)) -> np.ndarray | None:
    """A label's points (K, 2) in the pixels of an image of `size`, or None for a box."""
    is_polygon = len(points) >= POLYGON and not len(points) % 2
    return np.reshape(points, (-1, 2)) * size[::-1] if is_polygon else None


def _settings(survey: Survey) -> tuple[Path | None, dict]:
    found = {path: read_settings(path) for path in survey.with_suffix('.yaml', '.yml')}
    named = {path: settings for path, settings in found.items() if 'names' in settings}
    lists = {str(class_names(*item)): item[0] for item in named.items()}
    if len(lists) > 1:
        first, second, *_ = lists.values()
        raise UserError(f'{first} and {second} name different classes. Set dataset.ignore to one.')
    return next(iter(named.items()), (None, {}))


def names_of(
    survey: Survey, listed: Sequence[str] | None
) -> tuple[Path | None, dict[int, str], dict]:
    """The file that names the classes, those names by number, and the settings of any YAML."""
    path, settings = _settings(survey)
    if path:
        return path, class_names(path, settings), settings
    lists = [p for p in survey.others if p.name.lower() in NAME_FILES or p.suffix == '.names']
    if not lists:
        return None, dict(enumerate(listed or ())), {}
    lines = {path: [n.strip() for n in read_text(path).split('\n') if n.strip()] for path in lists}
    keys = {path: list(map(clean, names)) for path, names in lines.items()}
    if other := next((path for path in lists if keys[path] != keys[lists[0]]), None):
        raise UserError(
            f'{lists[0]} and {other} name different classes. Set dataset.ignore to one.'
        )
    return lists[0], dict(enumerate(lines[lists[0]])), {}


def _draw(
    image: Path, labels: Path | None, names: Mapping[int, str], numbers: Mapping[str, int]
) -> np.ndarray:
    size = size_of(image)
    shapes: Sequence = [
        (numbers.get(names.get(label, str(label)), 0), polygon(points, size))
        for label, points in (read_labels(labels) if labels else ())
    ]
    return draw_polygons(size, shapes)


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    source, names, settings = names_of(survey, options.tags.classes)
    texts, names = list(names.values()), {n: class_key(name) for n, name in names.items()}
    labels = _labels(survey)
    folder = 'labels/' if 'labels' in map(str.lower, survey.parts(files[0])) else 'the .txt files'
    classes = f'classes from {survey.show([source])}' if source else 'classes by their numbers'
    reading = Reading(f'a YOLO export; tags from {folder}, {classes}', survey.base, {*files})
    reading.texts = texts
    splits = read_splits(survey, source, settings, reading) if source and settings else {}
    if not names:
        reading.warnings.append(
            'No data.yaml or classes.txt names the classes, so they are numbers.'
        )
    outlined, any_polygon = [], False
    for image in survey.images:
        try:
            shapes = read_labels(labels[image]) if image in labels else []
        except UserError as error:
            reading.problems.append(str(error))
            continue
        if unknown := [label for label, _ in shapes if names and label not in names]:
            reading.problems.append(
                f'{labels[image]} has the class {unknown[0]}, but {source or "dataset.classes"} '
                f'names only {len(names)}, from {min(names)}.'
            )
        tags = {names.get(label, str(label)) for label, _ in shapes if label not in unknown}
        reading.add(image, tags, splits.get(image), survey.split_of(image))
        polygons = [polygon(points) is not None for _, points in shapes]
        if all(polygons) and 'kpt_shape' not in settings:
            outlined.append(image)
            any_polygon |= bool(shapes)
    # A split that has no label file at all is not labelled, where one image with none is empty.
    labelled = {image.parent for image in labels}
    for image in outlined if any_polygon else ():
        if image.parent in labelled:
            entry = reading.entries[image]
            entry.mask = labels.get(image, image)
            entry.draw = functools.partial(_draw, image, labels.get(image), names)
    bare = [image for image in survey.images if image not in labels]
    for image in bare:
        if image.parent not in labelled and options.unlisted != 'background':
            del reading.entries[image]
    if empty := [image for image in bare if image in reading.entries]:
        reading.warnings.append(
            f'{len(empty):,} image(s) have no label file, so they have no tags, first {empty[0]}.'
        )
    reading.leave_out(survey.images, 'a folder with labels', options.unlisted, survey.split_of)
    if 'train' in splits.values() and (
        others := [i for i, e in reading.entries.items() if not e.splits]
    ):
        reading.warnings.append(
            f'{len(others):,} image(s) are in no split of {source}, and are skipped, '
            f'first {others[0]}.'
        )
        reading.entries = {i: e for i, e in reading.entries.items() if e.splits}
    apart = [path for path in survey.with_suffix('.txt') if 'labels' in survey.parts(path)]
    orphans = [path for path in apart if path not in reading.used and path != source]
    if orphans:
        reading.warnings.append(
            f'{len(orphans):,} label file(s) have no image, first {orphans[0]}.'
        )
    tagged = {tag for entry in reading.entries.values() for tag in entry.tags}
    reading.order = list(dict.fromkeys(names.values())) or sorted(tagged, key=natural)
    return reading
