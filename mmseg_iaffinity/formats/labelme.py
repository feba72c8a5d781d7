"""LabelMe's JSON file for one image."""

from pathlib import Path

import numpy as np

from ..errors import UserError
from .files import read_json

MOST_BYTES = 256_000_000  # it may hold a copy of the image


def read_shapes(path: Path) -> list[tuple[str, np.ndarray | None]]:
    """Each shape's class and, for a polygon, its points (K, 2). Ticked flags are classes too."""
    content = read_json(path, MOST_BYTES)
    try:
        found: list[tuple[str, np.ndarray | None]] = []
        for shape in content['shapes']:
            polygon = (shape.get('shape_type') or 'polygon') == 'polygon'
            points = np.array(shape['points'], float).reshape(-1, 2) if polygon else None
            found.append((str(shape['label']), points))
        return found + [(name, None) for name, on in (content.get('flags') or {}).items() if on]
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise UserError(
            f'{path} is not a LabelMe file ({type(error).__name__}: {error}).'
        ) from None
