"""YOLO's label files and its `data.yaml`."""

import math
from pathlib import Path

import yaml

from ...errors import UserError
from ..files import read_bytes
from ..text import read_text

MOST_YAML_BYTES, MOST_LABEL_BYTES = 1_000_000, 16_000_000
MOST_NESTING = 20


def read_settings(path: Path) -> dict:
    """A YAML file with every value as text, so that classes called `no` or `1.10` stay so."""
    read_bytes(path, MOST_YAML_BYTES)
    text, depth = read_text(path), 0
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_NESTING:
                raise UserError(f'{path} is nested more than {MOST_NESTING} deep.')
        found = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise UserError(
            f'{path} is not valid YAML ({" ".join(str(error).split())[:120]}).'
        ) from None
    return found if isinstance(found, dict) else {}


def class_names(path: Path, settings: dict) -> dict[int, str]:
    """The `names` of a `data.yaml`, by their numbers."""
    names = settings['names']
    names = dict(enumerate(names)) if isinstance(names, list) else names
    found = {str(k): name for k, name in names.items()} if isinstance(names, dict) else {}
    plain = all(k.isdecimal() and len(k) < 9 and isinstance(v, str) for k, v in found.items())
    if not found or not plain or not all(name.strip() for name in found.values()):
        raise UserError(f'{path}: `names` must be a list of classes, or map numbers to them.')
    return dict(sorted((int(number), name) for number, name in found.items()))


def read_labels(path: Path) -> list[tuple[int, list[float]]]:
    """Each line's class number, and the coordinates of its box or polygon."""
    found = []
    for number, line in enumerate(read_text(path, MOST_LABEL_BYTES).split('\n'), 1):
        words = line.split()
        # Some systems write decimal commas, and some tools commas between the values.
        words = (
            [w.strip(',').replace(',', '.') for w in words]
            if words[1:]
            else line.strip().split(',')
        )
        if words == [''] or words[0].startswith('#'):
            continue
        try:
            label, *points = map(float, words)
        except ValueError:
            label, points = -1, []
        if (
            len(points) < 4
            or not all(map(math.isfinite, [label, *points]))
            or label < 0
            or label % 1
        ):
            raise UserError(
                f'{path}, line {number} is not a YOLO label: a class number, then a box or polygon.'
            )
        found.append((int(label), points))
    return found
