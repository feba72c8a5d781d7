"""Where a backbone's cells lie in the image.

Everything after a network takes a map's cells to tile the image evenly. A backbone's need not:
with padding, cell i is centred on pixel stride * i, and its weights may have learned to look
elsewhere again. So their place is measured, with the weights.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from .levels import PROBE_SIDE
from .maps import FLUSH, Margins, resize_scores

PATCH_SIGMA = 16  # in pixels
REACH, LEAST_NEAR = 64, 0.8  # a response has a place if this share of it is within so many pixels
Backbone = Callable[[Tensor], Sequence[Tensor]]  # from images with a mean of 0 and a std of 1


@dataclass(frozen=True)
class Geometry:
    """
    Args:
        multiple: Images are resized to sides that are multiples of this, the largest stride.
        score_stride: The stride at which a network gives its maps.
        margins: Of each level. At such sizes they are the same for every image.
    """

    multiple: int
    score_stride: int
    margins: Sequence[Margins]

    def as_tensor(self) -> Tensor:
        """(2 + 4 * levels,), to be stored with the weights."""
        ends = [end for level in self.margins for axis in level for end in axis]
        return torch.tensor([self.multiple, self.score_stride, *ends], dtype=torch.float32)

    @classmethod
    def from_tensor(cls, values: Tensor) -> 'Geometry':
        levels = values[2:].view(-1, 4).tolist()
        return cls(int(values[0]), int(values[1]), [((a, b), (c, d)) for a, b, c, d in levels])

    def fit(self, images: Tensor) -> Tensor:
        """Float `images` (N, 3, H, W) at the nearest size that is a whole number of cells."""
        step = self.multiple
        cells = [(side + step // 2) // step for side in images.shape[2:]]
        return resize_scores(images, [step * (count + (count == 0)) for count in cells])

    def margins_of(self, maps: Tensor, levels: Sequence[Tensor]) -> Margins:
        """For `maps` (N, C, h, w) that a head made from `levels`: those of the nearest in size.

        Of several, the deepest counts.
        """
        ratios = [math.sqrt(_area(maps) / _area(level)) for level in levels]
        index = min(reversed(range(len(ratios))), key=lambda i: abs(math.log(ratios[i])))
        down, across = ((a * ratios[index], b * ratios[index]) for a, b in self.margins[index])
        return down, across

    def grid(self, images: Tensor) -> list[int]:
        """The (h, w) of the scores of `images` (N, 3, H, W)."""
        return [(side + self.score_stride - 1) // self.score_stride for side in images.shape[2:]]


def _area(maps: Tensor) -> int:
    return int(maps.shape[2]) * int(maps.shape[3])


def _strides(backbone: Backbone) -> list[int]:
    """Of each level, or 0 for an average. Unpadded filters drop cells, so compare two widths."""

    def columns(*size: int) -> list[int]:
        return [level.shape[3] for level in backbone(torch.zeros(1, 3, *size))]

    try:
        wide, narrow = columns(96, 2 * PROBE_SIDE), columns(96, PROBE_SIDE)
        gained = [more - fewer for more, fewer in zip(wide, narrow)]
    except (RuntimeError, ValueError, AssertionError):  # it takes squares, or one size alone
        gained = columns(PROBE_SIDE, PROBE_SIDE)
    return [round(PROBE_SIDE / count) if count > 1 else 0 for count in gained]


def _patches(side: int) -> Tensor:
    """(3, 3, side, side): a blank image, a patch of noise in the middle, and that upside down."""
    generator, offsets = torch.Generator().manual_seed(0), torch.arange(side) + 0.5 - side / 2
    grains = [torch.randn(1, 3, side // k, side // k, generator=generator) for k in (4, 8, 32)]
    window = torch.exp(-(offsets[:, None] ** 2 + offsets**2) / (2 * PATCH_SIGMA**2))
    patch = torch.stack([F.interpolate(grain, (side, side)) for grain in grains]).sum(0) * window
    return torch.cat([torch.zeros_like(patch), patch, patch.flip(2, 3)])


def _offset(response: Tensor, stride: int, side: int) -> float | None:
    """How many pixels past the image's middle the `response` (cells,) to it lies, if cells tile.

    None if it is too wide to tell, as after attention or a filter with a large dilation.
    """
    places = (torch.arange(len(response)) + 0.5) * stride - side / 2
    near = response * (places.abs() <= max(REACH, 2 * stride))
    if not LEAST_NEAR * response.sum() < near.sum() < math.inf:
        return None
    return round(2 * float((response * places).sum() / response.sum())) / 2


@torch.no_grad()
def measure_geometry(backbone: Backbone, score_stride: int, even: bool = False) -> Geometry:
    """A level whose place cannot be told is taken to lie as the one before it does.

    Args:
        even: The cells are known to tile the image, so only their strides are measured.
    """
    strides = _strides(backbone)
    multiple = max(1, *strides)
    if even:
        return Geometry(multiple, score_stride, [FLUSH] * len(strides))
    side = math.ceil(PROBE_SIDE / multiple) * multiple
    margins, before = [], [0.0, 0.0]
    for level, stride in zip(backbone(_patches(side)), strides):
        if not stride:
            margins.append(FLUSH)
            continue
        response = (level[1:] - level[:1]).cpu().double().square().sum((0, 1))
        ends = []
        for axis, along in enumerate((response.sum(1), response.sum(0))):
            if (offset := _offset(along, stride, side)) is not None:
                before[axis] = offset / stride
            ends.append((before[axis], len(along) - before[axis] - side / stride))
        margins.append((ends[0], ends[1]))
    return Geometry(multiple, score_stride, margins)
