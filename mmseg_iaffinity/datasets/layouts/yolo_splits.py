"""The splits of a YOLO `data.yaml`: folders or lists, below an optional `path`."""

import os
from pathlib import Path, PurePosixPath

from ...formats.names import SPLITS
from ...formats.text import read_text
from .reading import Reading
from .survey import Survey


def _locate(survey: Survey, source: Path, base: str, given: str) -> Path | None:
    """The paths are often another machine's, so the longest ending that is found here counts."""
    whole = PurePosixPath(base.replace('\\', '/'), given.replace('\\', '/'))
    if os.path.isdir(whole) and whole.is_absolute():
        real, root = Path(whole).resolve(), survey.root.resolve()
        whole = PurePosixPath(real.relative_to(root)) if real.is_relative_to(root) else whole
    parts = [
        part for part in PurePosixPath(os.path.normpath(whole)).parts if part not in ('/', '..')
    ]
    places = (
        folder.joinpath(*parts[start:])
        for start in range(len(parts) or 1)
        for folder in (source.parent, survey.root, survey.root / 'images')
    )
    return next(filter(os.path.exists, places), None)


def _images(survey: Survey, place: Path, split: str, reading: Reading) -> list[Path]:
    if place.is_dir():
        return survey.below(place)
    reading.used.add(place)
    find, images = survey.finder(place, split), []
    for name in filter(None, map(str.strip, read_text(place).split('\n'))):
        if len(found := find(name)) > 1:
            reading.problems.append(f'{place}: {name!r} could be {found[0]} or {found[1]}.')
        elif not found:
            reading.problems.append(f'{place}: there is no image {name!r}.')
        images += found[:1]
    return images


def read_splits(survey: Survey, source: Path, settings: dict, reading: Reading) -> dict[Path, str]:
    base = settings['path'] if isinstance(settings.get('path'), str) else ''
    found: dict[str, set[Path]] = {}
    for key in SPLITS.keys() & settings.keys():
        given = settings[key] if isinstance(settings[key], list) else [settings[key]]
        for name in (n for n in given if isinstance(n, str) and n not in ('', '~', 'null')):
            if place := _locate(survey, source, base, name):
                found.setdefault(SPLITS[key], set()).update(
                    _images(survey, place, SPLITS[key], reading)
                )
            elif SPLITS[key] == 'val':
                reading.warnings.append(f'{source} has {key}: {name}, which is not there.')
    trained, splits = found.get('train', set()), dict[Path, str]()
    for split in 'train', 'test', 'val':
        # Some files give the training images, or all, as val too.
        held = found.get(split, set())
        splits |= dict.fromkeys(held - trained if held >= trained else held, split)
    # An image's own folder may hold it out as well.
    return (
        dict.fromkeys((i for i in trained if survey.split_of(i) in (None, 'train')), 'train')
        | splits
    )
