"""Masks drawn over their images for people to look at. VOC's palette is too dark for that."""

import base64
import colorsys

import numpy as np
from PIL import Image

from ..masks import UNKNOWN

_FIRST = 'ff3b30', '22c55e', '2f80ff', 'ffd60a', 'e040fb', '18e0e0', 'ff8c1a', 'a3e635', 'ff9ecb'


def _colours() -> np.ndarray:
    colours = [(0, 0, 0), *(tuple(bytes.fromhex(code)) for code in _FIRST)]
    for number in range(len(colours), UNKNOWN):  # steps of the golden angle keep hues apart
        saturation, value = [(0.9, 0.65), (0.45, 1), (0.6, 0.8)][number % 3]
        colour = colorsys.hsv_to_rgb(number * 0.618 % 1, saturation, value)
        colours.append(tuple(round(255 * part) for part in colour))
    return np.array([*colours, (200, 200, 200)], np.uint8)


COLOURS = _colours()


def css_colour(number: int) -> str:
    return f'#{COLOURS[number].tobytes().hex()}'


def tinted(image: np.ndarray, labels: np.ndarray) -> Image.Image:
    """`image` (H, W, 3) under `labels` (H, W). Edges are solid, so that a speck shows too."""
    around = np.pad(labels, 1, mode='edge')
    sides = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    edge = np.any([side != labels for side in sides], 0) & (labels != UNKNOWN)
    cover = np.where(labels == 0, 0, np.where(edge, 1, 0.4))[..., None]
    return Image.fromarray((image * (1 - cover) + COLOURS[labels] * cover).astype(np.uint8))


def data_url(data: bytes) -> str:
    """For the bytes of a PNG or a JPEG."""
    kind = 'png' if data.startswith(b'\x89PNG') else 'jpeg'
    return f'data:image/{kind};base64,{base64.b64encode(data).decode()}'
