"""3x3 convolutions with a quarter of the products: F(4x4, 3x3) of Lavin and Gray (2016).

torch has none on a CPU, where wide layers of this kind are nearly all of a VGG's time.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .arithmetic import derived

# With fewer channels or cells, the transforms cost more than they save.
FEWEST_CHANNELS, FEWEST_CELLS = 128, 128
# The transforms along one axis, for the points 0, 1, -1, 2, -2 and infinity.
_OF_TILE = [
    [4, 0, -5, 0, 1, 0],
    [0, -4, -4, 1, 1, 0],
    [0, 4, -4, -1, 1, 0],
    [0, -2, -1, 2, 1, 0],
    [0, 2, -1, -2, 1, 0],
    [0, 4, 0, -5, 0, 1],
]
_OF_FILTER = [[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]  # in 24ths
_BACK = [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
OF_TILE, OF_FILTER, BACK = (
    torch.kron(matrix, matrix).float()
    for matrix in map(torch.tensor, (_OF_TILE, _OF_FILTER, _BACK))
)


def _filters(weight: Tensor) -> Tensor:
    """(36, in, out) from (out, in, 3, 3)."""
    taps = weight.permute(2, 3, 1, 0)
    return (OF_FILTER / 24**2 @ taps.reshape(9, -1)).view(36, *taps.shape[2:])


def _pays(layer: nn.Conv2d, x: Tensor) -> bool:
    is_plain = (layer.kernel_size, layer.stride, layer.dilation) == ((3, 3), (1, 1), (1, 1))
    learns = torch.is_grad_enabled() and (x.requires_grad or layer.weight.requires_grad)
    if not is_plain or learns or torch.jit.is_tracing() or torch.is_autocast_enabled('cpu'):
        return False
    is_large = x.shape[1] >= FEWEST_CHANNELS and x[:, 0].numel() >= FEWEST_CELLS
    return is_large and x.device.type == 'cpu' and x.dtype == torch.float32


def convolve(layer: nn.Conv2d, x: Tensor) -> Tensor:
    """`layer` of `x` (N, C, H, W). It must have a bias, one group, and padding that keeps the size."""
    if not _pays(layer, x):
        return layer(x)
    count, channels, height, width = x.shape
    padded = F.pad(x.permute(0, 2, 3, 1), (0, 0, 1, 1 + -width % 4, 1, 1 + -height % 4))
    tiles = padded.unfold(1, 6, 4).unfold(2, 6, 4).permute(4, 5, 0, 1, 2, 3)
    rows, columns = tiles.shape[3:5]
    spectra = (OF_TILE @ tiles.reshape(36, -1)).view(36, -1, channels)
    products = spectra @ derived(layer.weight, _filters)
    cells = (BACK @ products.view(36, -1)).view(4, 4, count, rows, columns, -1)
    whole = cells.permute(2, 3, 0, 4, 1, 5).reshape(count, 4 * rows, 4 * columns, -1)
    return (whole[:, :height, :width] + layer.bias).permute(0, 3, 1, 2)
