"""Published figures. They are read from data files, and are never mixed with measured ones."""

import functools
from typing import Any

from ..formats.files import read_json
from ..resources import BENCHMARKS

SOURCE = 'published (VOC 2012, VGG16)'


@functools.cache
def paper() -> dict[str, Any]:
    return read_json(BENCHMARKS / 'published' / 'wang2020.json')


@functools.cache
def later() -> dict[str, Any]:
    return read_json(BENCHMARKS / 'published' / 'later.json')


def value(role: str, series: str, step: int) -> float | None:
    return paper()['series'][role].get(series, {}).get(str(step))
