"""Where a backbone's cells lie in the image.

Everything after a network takes a map's cells to tile the image evenly. A backbone's seldom do:
with padded convolutions, cell i is centred on pixel stride * i, almost half a cell up and left.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .maps import FLUSH, Margins, resize_scores

STRIP = 64, 896  # wide enough that the response to its middle fades before its ends
SQUARE = 224, 224


@dataclass(frozen=True)
class Geometry:
    """
    Args:
        multiple: Images are resized to sides that are multiples of this, the largest stride.
        margins: Of each level. At such sizes they are the same for every image.
        score_stride: The stride at which a network gives its maps.
    """

    multiple: int
    margins: Sequence[Margins]
    score_stride: int

    def fit(self, images: Tensor) -> Tensor:
        """Float `images` (N, 3, H, W) at the nearest size that is a whole number of cells."""
        step = self.multiple
        cells = [(side + step // 2) // step for side in images.shape[2:]]
        return resize_scores(images, [step * (count + (count == 0)) for count in cells])

    def margins_of(self, maps: Tensor, levels: Sequence[Tensor]) -> Margins:
        """For `maps` (N, C, h, w) that a head made from `levels`: those of the likest in size."""
        ratios = [math.sqrt(_area(maps) / _area(level)) for level in levels]
        index = min(reversed(range(len(ratios))), key=lambda i: abs(math.log(ratios[i])))
        before, after = self.margins[index]
        return before * ratios[index], after * ratios[index]

    def grid(self, images: Tensor) -> list[int]:
        """The (h, w) of the scores of `images` (N, 3, H, W)."""
        return [(side + self.score_stride - 1) // self.score_stride for side in images.shape[2:]]


def _area(maps: Tensor) -> int:
    return int(maps.shape[2]) * int(maps.shape[3])


def _mirrored(parts: Sequence[nn.Module]) -> nn.Module:
    """A copy with made-up weights, whose filters favour neither left nor right."""
    network, generator = nn.Sequential(*copy.deepcopy(parts)).cpu(), torch.Generator()
    network.eval()
    for name, values in network.named_parameters():
        if values.ndim <= 1:
            values.fill_(1 if name.endswith('weight') else 0.01)
            continue
        noise = torch.randn(values.shape, generator=generator) / math.sqrt(values[0].numel())
        # Small linear layers keep a transformer's attention from spreading the response.
        values.copy_((noise + noise.flip(-1)) * 0.8 if values.ndim == 4 else noise / 10)
    return network


def _probe(network: nn.Module, height: int, width: int, vary: bool) -> tuple[int, list[Margins]]:
    """The largest stride and each level's margins, from the response to a bar in the middle."""

    def levels(images: Tensor) -> Sequence[Tensor]:
        found = network(images)
        return [found] if isinstance(found, Tensor) else found

    def columns(side: int) -> list[int]:
        return [level.shape[3] for level in levels(torch.zeros(1, 3, height, side))]

    # Unpadded filters drop cells at the ends, so a stride shows only between two widths.
    gained = columns(width)
    if vary:
        gained = [wide - narrow for wide, narrow in zip(gained, columns(width // 2))]
    strides = [round(width / (1 + vary) / count) if count > 1 else 0 for count in gained]
    multiple = max(1, *strides)
    middle = round(width / 2 / multiple) * multiple if vary else width // 2
    images = torch.zeros(2, 3, height, 2 * middle)
    # A bar with sharp edges would fall differently on the cells at its two sides.
    images[1] = torch.exp(-(((torch.arange(2 * middle) + 0.5 - middle) / multiple) ** 2) / 2)
    margins = []
    for level, stride in zip(levels(images), strides):
        response = (level[1] - level[0]).double().square().sum((0, 1))
        response = (response - response.median()).clamp(min=0)  # less what global pooling spreads
        if not stride or not 0 < response.sum() < math.inf:
            margins.append(FLUSH)
            continue
        centre = float(response @ (torch.arange(len(response)).double() + 0.5) / response.sum())
        before = round(2 * (centre * stride - middle)) / 2 / stride  # to half a pixel
        margins.append((before, len(response) - before - 2 * middle / stride))
    return multiple, margins


@torch.no_grad()
def measure_geometry(parts: Sequence[nn.Module], score_stride: int) -> Geometry:
    """Of a backbone, or of one and its neck. Rows are taken to lie as columns do."""
    network = _mirrored(parts)
    try:
        found = _probe(network, *STRIP, vary=True)
    except (RuntimeError, ValueError, AssertionError):  # it takes squares, or one size alone
        found = _probe(network, *SQUARE, vary=False)
    return Geometry(*found, score_stride)
