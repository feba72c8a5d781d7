"""The size at which the networks see an image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image
from torch import Tensor

Size = tuple[int, int]
SMALLEST_SIDE = 32  # the deepest backbone level has this stride


@dataclass(frozen=True)
class View:
    """
    Args:
        size: Squeeze every image to this (H, W). None keeps its shape.
        max_side: Without `size`, shrink images whose longer side exceeds this.
        score_stride: The stride of class scores and gates.
        label_stride: The stride of stored labels.
    """

    size: Sequence[int] | None = None
    max_side: int = 640
    score_stride: int = 4
    label_stride: int = 1

    def __post_init__(self) -> None:
        if self.size is not None and (
            np.shape(self.size) != (2,) or min(self.size) < SMALLEST_SIDE
        ):
            raise ValueError(f'size must be (height, width), each {SMALLEST_SIDE} or more')
        for name in 'max_side', 'score_stride', 'label_stride':
            if not isinstance(getattr(self, name), int) or getattr(self, name) < 1:
                raise ValueError(f'{name} must be a positive whole number')

    def resize(self, image: np.ndarray, scale: float = 1) -> np.ndarray:
        """(H, W, 3) uint8 in and out."""
        shrink = min(1, self.max_side / max(image.shape[:2]))
        size = self.size or [side * shrink for side in image.shape[:2]]
        height, width = (max(SMALLEST_SIDE, round(side * scale)) for side in size)
        return np.array(Image.fromarray(image).resize((width, height), Image.Resampling.BILINEAR))

    def score_grid(self, size: Sequence[int]) -> Size:
        return -(-size[0] // self.score_stride), -(-size[1] // self.score_stride)

    def label_grid(self, size: Sequence[int]) -> Size:
        return -(-size[0] // self.label_stride), -(-size[1] // self.label_stride)


def to_batch(images: Sequence[np.ndarray]) -> Tensor:
    """(N, 3, H, W) uint8, channels-last, from (H, W, 3) arrays."""
    return torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2)
