"""Paints made-up findings on images that have none. Their outlines are then known exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

TRIES = 10  # for each finding, to land where it shows
VISIBLE = 4  # grey levels


def _between(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm, so that every scale is as likely."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _shape(rng: Generator, size: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """A wandering line, a blob or a slab as uint8 (H, W), and how soft its edge is in pixels."""
    mask, side, centre = np.zeros(size, np.uint8), min(size), rng.uniform(0, size[::-1])
    if rng.random() < 0.2:
        angles = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.2, 16))
        steps = np.c_[np.cos(angles), np.sin(angles)] * side * _between(rng, 0.1, 0.8) / 16
        points = (centre + steps.cumsum(0)).astype(np.int32)
        return cv2.polylines(mask, [points], False, (1,), int(rng.integers(1, 4))), 0.6
    radius, angles = side * _between(rng, 0.01, 0.35), np.linspace(0, 2 * np.pi, 64, endpoint=False)
    waves = [rng.normal(0, 0.25 / k) * np.sin(k * angles + rng.uniform(0, 7)) for k in range(2, 9)]
    square = 1 / np.maximum(abs(np.cos(angles)), abs(np.sin(angles)))
    reach = radius * (square if rng.random() < 0.2 else np.exp(np.sum(waves, 0)))
    long, turn = _between(rng, 1, 2.2), np.exp(2j * np.pi * rng.random())
    outline = reach * (np.cos(angles) * long + 1j * np.sin(angles) / long) * turn
    cv2.fillPoly(mask, [(centre + np.c_[outline.real, outline.imag]).astype(np.int32)], (1,))
    return mask, max(0.6, radius * _between(rng, 0.01, 0.15))


def _texture(rng: Generator, part: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`part` (h, w, 3), blended with the same part of `other`, smoothed or roughened, or as is."""
    kind = rng.random()
    if kind < 0.35:
        other = other * (part.mean() + 1) / (other.mean() + 1)
        return part + rng.uniform(0.4, 1) * (other - part)
    if kind < 0.7:
        smooth = cv2.GaussianBlur(part, (0, 0), _between(rng, 1, 5))
        return smooth + (part - smooth) * rng.choice([rng.uniform(0, 0.5), rng.uniform(1.5, 2.5)])
    return part


def _moved(rng: Generator, image: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    turn = rng.uniform(0, 360) * (rng.random() < 0.5)
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), turn, _between(rng, 0.7, 1.6))
    matrix = matrix + np.c_[np.zeros((2, 2)), rng.normal(0, 0.1, 2) * (width, height)]
    return cv2.warpAffine(image, matrix, (width, height), borderMode=cv2.BORDER_REFLECT)


def _paint_one(rng: Generator, canvas: np.ndarray, other: np.ndarray, tint: float) -> np.ndarray:
    """Changes the float32 `canvas` (H, W, 3), and gives where (H, W)."""
    size = canvas.shape[:2]
    for _ in range(TRIES):
        mask, softness = _shape(rng, size)
        if not mask.any():
            continue
        (left, top, width, height), pad = cv2.boundingRect(mask), int(2 * softness) + 2
        box = np.s_[max(top - pad, 0) : top + height + pad, max(left - pad, 0) : left + width + pad]
        part, inside = canvas[box], mask[box] > 0
        # A large finding may be faint, where a faint speck would be noise.
        gain = rng.choice([-1, 1]) * _between(rng, 0.07 if inside.sum() > 400 else 0.2, 0.8)
        coarse = rng.standard_normal([rng.integers(4, 40)] * 2, np.float32)
        mottle = cv2.resize(coarse, size[::-1], interpolation=cv2.INTER_CUBIC)[box][..., None]
        new = _texture(rng, part, other[box]) * np.exp(gain * (1 + 0.25 * mottle))
        change = ((new * np.exp(rng.normal(0, tint, 3))).clip(0, 255) - part).astype(np.float32)
        if (cv2.GaussianBlur(abs(change).mean(2), (0, 0), 2)[inside] > VISIBLE).mean() >= 0.8:
            part += (
                cv2.GaussianBlur(inside.astype(np.float32), (0, 0), softness)[..., None] * change
            )
            return mask > 0
    return np.zeros(size, bool)


def paint_findings(
    rng: Generator, image: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """uint8 `image` (H, W, 3) with one to four findings, and their boolean mask (H, W).

    Args:
        other: An image of the same size, to borrow textures from.
    """
    canvas, other = image.astype(np.float32), _moved(rng, other).astype(np.float32)
    tint = 0.1 * (np.ptp(image[::8, ::8], axis=2).mean() >= 3)  # colour would give itself away
    masks = [_paint_one(rng, canvas, other, tint) for _ in range(rng.integers(1, 5))]
    return canvas.clip(0, 255).astype(np.uint8), np.any(masks, 0)


@dataclass
class Painter:
    """An `ImageMaker` that paints findings on the training images without tags.

    Args:
        vary: First flip, move and relight each, so that a few cannot be learned by heart.
    """

    vary: bool

    def __call__(
        self, rng: Generator, read: Callable[[int], np.ndarray], tags: Sequence[Sequence[int]]
    ) -> tuple[np.ndarray, np.ndarray]:
        clean = [index for index, each in enumerate(tags) if not each]
        image, other = map(read, rng.choice(clean or [0], 2))  # a trial run may have none
        if self.vary:
            image = np.ascontiguousarray(image[:, ::-1]) if rng.random() < 0.5 else image
            image = (_moved(rng, image) * rng.uniform(0.75, 1.3)).clip(0, 255).astype(np.uint8)
        return paint_findings(rng, image, other)
