"""PSA's sure regions and random walk."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import TASK_UTILS
from scipy import optimize, sparse
from torch import Tensor

from ..networks.psa import offsets
from .cam_seeds import CAMSeeds

NEGLIGIBLE = 1e-12  # a weight; smaller ones would only make slow denormal numbers


def transition_matrix(weights: np.ndarray, radius: int) -> sparse.dia_array:
    """A banded matrix that averages each pixel and its neighbours by `weights` (offsets, h, w)."""
    h, w = weights.shape[1:]
    count, bands = h * w, {0: np.ones(h * w, weights.dtype)}
    for (y, x), weight in zip(offsets(radius), weights):
        if y < h and abs(x) < w:
            inside = np.zeros_like(weight)
            part = np.s_[: h - y, max(0, -x) : w - max(0, x)]
            inside[part] = weight[part]
            shift = y * w + x  # in a narrow image, two offsets can share a band
            for band, values in (shift, np.roll(inside.ravel(), shift)), (-shift, inside.ravel()):
                bands[band] = bands.get(band, 0) + values
    data = np.stack(list(bands.values()))
    # A band holds column j's entry at j. The matrix is symmetric, so this sums its rows too.
    inverse = 1 / data.sum(0)
    for row, band in zip(data, bands):
        row *= np.roll(inverse, band)
    return sparse.dia_array((data, list(bands)), shape=(count, count))


@functools.cache
def _chebyshev_series(power: int) -> list[float]:
    """x^power as a sum of Chebyshev polynomials, cut off where the rest is below rounding.

    The weight of degree k is the chance that `power` coin tosses end k away from even.
    """
    heads = np.arange(power + 1)
    series = np.bincount(
        abs(2 * heads - power), [math.comb(power, k) / 2**power for k in range(power + 1)]
    )
    return series[np.cumsum(series[::-1])[::-1] > 1e-6].tolist()


def walk(matrix: sparse.dia_array, values: np.ndarray, steps: int) -> np.ndarray:
    """`matrix` ^ `steps` @ `values` (pixels,), in about 5 * sqrt(steps) products.

    The series applies because the matrix's eigenvalues are real and lie in [-1, 1].
    """
    first, *rest = _chebyshev_series(steps)
    total, before, now = first * values, None, values
    for weight in rest:
        before, now = now, matrix @ now if before is None else 2 * (matrix @ now) - before
        if weight:
            total += weight * now
    return total


def _threshold(alpha: float) -> float:
    """The value m at which a class's map equals the background's (1 - m) ^ alpha."""
    return optimize.brentq(lambda m: m - (1 - m) ** alpha, 0, 1)


@TASK_UTILS.register_module()
@dataclass
class RandomWalk:
    """
    Args:
        alphas: The background's powers that give sure foreground and sure background.
        background_alpha: Its power in the maps that are walked.
        beta: Affinities are raised to this power.
    """

    alphas: Sequence[float] = (4, 32)
    background_alpha: float = 16
    beta: float = 8
    steps: int = 256

    def __post_init__(self) -> None:
        low, high = self.alphas
        if not 0 < low <= high or min(self.background_alpha, self.beta, self.steps) <= 0:
            raise ValueError('every value must be positive, and alphas in rising order')
        self.sure = CAMSeeds(foreground=_threshold(low), background=_threshold(high))

    def __call__(self, maps: Tensor, affinity: Tensor, radius: int) -> Tensor:
        """Walk a background and `maps` (K, H, W) along `affinity` (offsets, h, w): (1+K, h, w)."""
        strongest = F.pad(maps, (0, 0, 0, 0, 1, 0)).amax(0, keepdim=True)
        scores = torch.cat([(1 - strongest).clamp(min=0) ** self.background_alpha, maps])
        scores = F.adaptive_avg_pool2d(scores, (affinity.shape[1], affinity.shape[2])).cpu()
        if not len(maps):
            return scores
        weights = affinity.clamp(min=NEGLIGIBLE ** (1 / self.beta)) ** self.beta
        matrix = transition_matrix(weights.cpu().numpy(), radius)
        walked = [walk(matrix, score.numpy(), self.steps) for score in scores.flatten(1)]
        return torch.from_numpy(np.stack(walked)).view_as(scores).clamp(min=0)
