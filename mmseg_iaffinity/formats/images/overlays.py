"""Masks drawn over their images for people to look at. VOC's palette is too dark for that."""

import base64

import numpy as np
from PIL import Image
from skimage.color import rgb2lab

from ..masks import UNKNOWN

_FIRST = '000000', 'c8c8c8', 'ff3b30', '22c55e', '2f80ff', 'ffd60a', 'e040fb', '18e0e0'


def _colours() -> np.ndarray:
    """After the first, each is the furthest in CIELAB from all before it (Glasbey et al., 2007)."""
    levels = np.linspace(0, 255, 9).round()
    grid = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(-1, 3)
    rgb = np.array([*map(list, map(bytes.fromhex, _FIRST)), *grid[np.ptp(grid, 1) > 60]], np.uint8)
    lab, chosen = rgb2lab(rgb[None])[0], list(range(len(_FIRST)))
    nearest = np.linalg.norm(lab[:, None] - lab[chosen], axis=2).min(1)
    while len(chosen) <= UNKNOWN:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, np.linalg.norm(lab - lab[chosen[-1]], axis=1))
    return rgb[[chosen[0], *chosen[2:], chosen[1]]]  # the grey is for unknown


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
