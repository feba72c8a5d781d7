"""LabelMe's JSON file for one image."""

import base64
import math
from pathlib import Path

import numpy as np

from ...errors import UserError
from ..files import read_json
from ..images.reader import opened
from ..names import header_key, is_ignored
from .polygons import numbers_of, outlines

MOST_BYTES = 256_000_000  # it may hold a copy of the image


def _polygons(shape: dict) -> list[np.ndarray | None]:
    """The points (K, 2) of a shape's outlines. A box, a line or a point has none."""
    kind = header_key(shape.get('shape_type') or 'polygon')
    if shape['label'] is None or not str(shape['label']).strip():
        raise ValueError('a shape has no label')
    if kind not in ('polygon', 'circle', 'mask') and not is_ignored(str(shape['label'])):
        return [None]
    points = numbers_of(shape['points']).reshape(-1, 2)
    if kind == 'circle':
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        return [points[0] + math.dist(*points) * np.c_[np.cos(angles), np.sin(angles)]]
    if kind == 'mask':  # a PNG that fills the box of its points
        with opened(Path('its mask'), base64.b64decode(shape['mask'])) as image:
            marked = np.asarray(image.convert('L')) > 0
        return [ring + points.min(0).astype(int) for ring, _ in outlines(marked)]
    if kind == 'rectangle' and len(points) == 2:
        return [np.c_[points[[0, 1, 1, 0], 0], points[[0, 0, 1, 1], 1]]]
    return [points] if kind in ('polygon', 'rectangle') else []


def read_shapes(path: Path, flags: bool = True) -> list[tuple[str, np.ndarray | None]]:
    """Each shape's class and, if it has one, its outline (K, 2). Ticked `flags` are classes too."""
    content = read_json(path, MOST_BYTES)
    try:
        found = [(str(s['label']), ring) for s in content['shapes'] for ring in _polygons(s)]
        ticked = (content.get('flags') or {}).items() if flags else ()
        return found + [(name, None) for name, on in ticked if on]
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise UserError(
            f'{path} is not a LabelMe file ({type(error).__name__}: {error}).'
        ) from None
