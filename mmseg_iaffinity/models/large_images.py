"""Tells whether a large image shows one scene in more detail, or many scenes side by side."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import UserError
from ..formats.images.gaps import filled
from ..formats.images.reader import Picture
from .common.view import MOST_OBLONG, SMALLEST_SIDE

LARGE = 1.75  # times the side of the training images, as a square of the same area
PROBES = 4  # windows that are compared with the training images
USUAL = 0.5  # a distance at which an image is as like the training images as most of them are
# The windows' distance as a share of the whole's: below the first they win, and above the second
# they lose. A photograph is like others at many scales, where land or tissue is rarely enlarged.
DOUBT = {'scenes': (0.8, 0.88), 'cover': (0.9, 0.95)}
# From a uint8 image (H, W, 3): how far it is from the training images, where 1 is unfamiliar.
Distance = Callable[[np.ndarray], float]


def _windows(picture: Picture, side: int) -> list[np.ndarray]:
    """Some that are spread over the image, and have the most data."""
    room, found = np.maximum(np.array(picture.rgb.shape[:2]) - side, 0), []
    for step in range(1, 8 * PROBES + 1):
        # Multiples of these two fill a square evenly, however many are taken.
        top, left = ((step * np.array([0.7549, 0.5698]) + 0.5) % 1 * room).astype(int)
        window = np.s_[top : top + side, left : left + side]
        gaps = 0 if picture.missing is None else picture.missing[window].mean()
        found.append((gaps, window))
    best = sorted(found, key=lambda each: each[0])[:PROBES]
    return [filled(picture.rgb, picture.missing, window) for _, window in best]


@dataclass(frozen=True)
class Scale:
    """Of a model's training images.

    Args:
        side: Of a square as large as the usual one.
        ground: The metres that one of their pixels spans, if they are maps.
        is_cover: Whether their classes leave no background.
    """

    side: int
    ground: float | None = None
    is_cover: bool = False

    def _coarsest(self, size: Sequence[int]) -> int:
        """0 for the whole image. A strip would be squeezed, so it needs windows at any scale."""
        is_strip = max(size) > MOST_OBLONG * max(min(size), self.side * 3 // 4)
        return max(min(size), self.side) if is_strip else 0

    def choose(
        self, name: object, picture: Picture, ground: float | None, distance: Distance | None
    ) -> tuple[int, list[str]]:
        """The side of the tiles, or 0 for none, and for a large image a sentence that says so."""
        size = picture.rgb.shape[:2]
        on_ground = self.ground and ground and round(self.side * self.ground / ground)
        side, coarse = max(on_ground or self.side, SMALLEST_SIDE), self._coarsest(size)

        def chosen(tile: int, reason: str) -> tuple[int, list[str]]:
            how = f'is cut into tiles of {tile} pixels' if tile else 'is shrunk whole'
            other = 'To shrink it, set tile to 0' if tile else f'For a mosaic, set tile to {side}'
            return tile, [f'{name} {how}, as {reason}. {other}.']

        if not coarse and math.prod(size) < (LARGE * min(side, self.side)) ** 2:
            return 0, []
        if not coarse and math.prod(size) < (LARGE * side) ** 2:
            return chosen(0, 'it covers about as much ground as a training image')
        if on_ground:
            return chosen(side, 'each then covers as much ground as a training image')
        if 0 < coarse < LARGE * side:
            return chosen(coarse, 'it is a long strip')
        if distance is None:
            return chosen(coarse, 'this model cannot compare it with its training images')
        if tile := self._by_likeness(name, picture, coarse, distance):
            return chosen(tile, 'those are more like the training images')
        return chosen(0, 'tiles are no more like the training images')

    def _by_likeness(self, name: object, picture: Picture, coarse: int, distance: Distance) -> int:
        def of(tile: int) -> float:
            views = _windows(picture, tile) if tile else [filled(picture.rgb, picture.missing)]
            return statistics.median(map(distance, views))

        if (far := of(coarse)) <= USUAL:
            return coarse
        (low, high), share = DOUBT['cover' if self.is_cover else 'scenes'], of(self.side) / far
        if not low < share < high:
            return self.side if share <= low else coarse
        raise UserError(
            f'{name} is far larger than the training images, and is about as like them shrunk as '
            f'in tiles. If it shows one scene, give --tile {coarse}. If it is a mosaic, a slide or '
            f'a map, give --tile {self.side}. In Python, the argument is `tile`.'
        )
