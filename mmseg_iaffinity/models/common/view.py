"""The size at which the networks see an image."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

Size = tuple[int, int]
SMALLEST_SIDE = 32  # the deepest backbone level has this stride
CELL = 16  # sides that are multiples of this keep all the levels aligned
MOST_OBLONG = 4  # a thinner image is squeezed to this, which bounds its area


@dataclass(frozen=True)
class View:
    """
    Args:
        size: Squeeze every image to this (H, W). None keeps its shape.
        max_side: Without `size`, shrink images whose longer side exceeds this.
        score_stride: The stride of class scores and gates.
        label_stride: The stride of stored labels.
        test_scale: With `size`, images without tags keep their own shape instead, at the area of
            `size` times the square of this.
        test_zoom: The most that `test_scale` enlarges an image's sides, beyond the area of `size`.
    """

    size: Sequence[int] | None = None
    max_side: int = 640
    score_stride: int = 4
    label_stride: int = 1
    test_scale: float | None = None
    test_zoom: float | None = None

    def __post_init__(self) -> None:
        if self.size is not None and (
            np.shape(self.size) != (2,) or min(self.size) < SMALLEST_SIDE
        ):
            raise ValueError(f'size must be (height, width), each {SMALLEST_SIDE} or more')
        for name in 'max_side', 'score_stride', 'label_stride':
            if not isinstance(getattr(self, name), int) or getattr(self, name) < 1:
                raise ValueError(f'{name} must be a positive whole number')
        if self.test_scale is not None and not (self.size and 0 < self.test_scale < math.inf):
            raise ValueError('test_scale must be above 0, and needs a size')
        if self.test_zoom is not None and not 0 < self.test_zoom < math.inf:
            raise ValueError('test_zoom must be above 0')

    def stated(self) -> dict[str, Any]:
        """Its arguments, as fingerprints and stored models have them."""
        return {k: v for k, v in asdict(self).items() if k != 'test_zoom' or v}

    def is_uniform(self, test: bool) -> bool:
        """Whether all images, with tags or (`test`) without, come out at one size."""
        return bool(self.size) and not (test and self.test_scale)

    def size_of(self, shape: Sequence[int], scale: float = 1, test: bool = False) -> Size:
        """The (H, W) at which an image of `shape` is seen. `test` is for one without tags."""
        shrink = min(1, self.max_side / max(shape[:2]))
        size: Sequence[float] = self.size or [side * shrink for side in shape[:2]]
        if test and self.test_scale:
            ratio = min(max(shape[0] / shape[1], 1 / MOST_OBLONG), MOST_OBLONG)
            area = math.prod(size) * self.test_scale**2
            if self.test_zoom:
                area = min(area, max(math.prod(size), math.prod(shape[:2]) * self.test_zoom**2))
            size = [round(math.sqrt(area * r) / CELL) * CELL for r in (ratio, 1 / ratio)]
        height, width = (max(SMALLEST_SIDE, round(side * scale)) for side in size)
        return height, width

    def resize(self, image: np.ndarray, scale: float = 1, test: bool = False) -> np.ndarray:
        """(H, W, 3) uint8 in and out."""
        height, width = self.size_of(image.shape, scale, test)
        return np.array(Image.fromarray(image).resize((width, height), Image.Resampling.BILINEAR))

    def score_grid(self, size: Sequence[int]) -> Size:
        return -(-size[0] // self.score_stride), -(-size[1] // self.score_stride)

    def label_grid(self, size: Sequence[int]) -> Size:
        return -(-size[0] // self.label_stride), -(-size[1] // self.label_stride)


def to_batch(images: Sequence[np.ndarray]) -> Tensor:
    """(N, 3, H, W) uint8, channels-last, from (H, W, 3) arrays."""
    return torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2)
