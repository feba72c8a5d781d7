"""The PSA baseline (Ahn and Kwak, 2018): its affinity network, sure regions and random walk."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmseg.registry import MODELS, TASK_UTILS
from scipy import optimize, sparse, stats
from torch import Tensor, nn

from ..formats.masks import UNKNOWN
from .classifier import CAMSeeds
from .maps import resize_labels, resize_scores
from .network import Inputs, Network, join

NEGLIGIBLE = 1e-12  # a weight; smaller ones would only make slow denormal numbers


def offsets(radius: int) -> list[tuple[int, int]]:
    """(down, right) to each neighbour within `radius`, with each pair counted once."""
    square = ((y, x) for y in range(radius) for x in range(1 - radius, radius))
    return [(y, x) for y, x in square if (y, x) > (0, 0) and y * y + x * x < radius * radius]


def neighbours(maps: Tensor, radius: int, outside: float) -> list[Tensor]:
    """`maps` (N, H, W, ...) as seen from each offset, with `outside` beyond the border."""
    h, w = maps.shape[1:3]
    padded = F.pad(maps, (0, 0) * (maps.dim() - 3) + (radius, radius, 0, radius), value=outside)
    return [padded[:, y : y + h, radius + x : radius + x + w] for y, x in offsets(radius)]


class _PairDistances(torch.autograd.Function):
    """Autograd would keep, and then zero-pad, a copy of the features for each of 34 offsets."""

    @staticmethod
    def forward(ctx: Any, features: Tensor, radius: int) -> Tensor:
        ctx.radius = radius
        ctx.save_for_backward(features)
        others = neighbours(features, radius, 0)
        return torch.stack([(features - other).abs_().mean(3) for other in others], 1)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        (features,), radius = ctx.saved_tensors, ctx.radius
        (n, h, w, c), others = features.shape, neighbours(features, radius, 0)
        total = features.new_zeros(n, h + radius, w + 2 * radius, c)
        own = total[:, :h, radius : radius + w]
        for (y, x), other, weight in zip(offsets(radius), others, grad.unbind(1)):
            change = (features - other).sign_().mul_(weight[..., None] / c)
            own += change
            total[:, y : y + h, radius + x : radius + x + w] -= change
        return own, None


def pair_distances(features: Tensor, radius: int) -> Tensor:
    """Mean absolute differences (N, offsets, H, W) between `features` (N, H, W, C)."""
    return _PairDistances.apply(features.contiguous(), radius)


@MODELS.register_module()
class PSANetwork(Network):
    """Affinities exp(-L1 distance) between the learned features of nearby pixels.

    Args:
        in_index: Groups of levels. The first sets the size, and should be at stride 8.
        in_channels, channels: Of each group, before and after its 1x1.
        sync_bn: Take batch statistics over all GPUs, each of which may hold a single image.
    """

    def __init__(
        self,
        num_classes: int,
        in_index: Sequence[Sequence[int]],
        in_channels: Sequence[int],
        channels: Sequence[int],
        out_channels: int,
        radius: int = 5,
        sync_bn: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.in_index, self.radius = in_index, radius
        norm = nn.SyncBatchNorm if sync_bn else nn.BatchNorm2d
        self.branches = nn.ModuleList(
            nn.Sequential(norm(wide, affine=False), nn.Conv2d(wide, narrow, 1), nn.ELU())
            for wide, narrow in zip(in_channels, channels, strict=True)
        )
        self.mix = nn.Sequential(nn.Conv2d(sum(channels), out_channels, 1), nn.ELU())

    def predict(self, inputs: Inputs) -> Tensor:
        """Affinities (N, offsets, h, w). Those that reach outside the image mean nothing."""
        features = self.extract_feat(inputs)
        parts = [f(join(features, levels)) for f, levels in zip(self.branches, self.in_index)]
        mixed = self.mix(torch.cat([resize_scores(p, parts[0].shape[-2:]) for p in parts], 1))
        return (-pair_distances(mixed.float().permute(0, 2, 3, 1), self.radius)).exp()

    def loss(self, inputs: Inputs, labels: Tensor, **_: Any) -> dict[str, Tensor]:
        """`labels` is (N, H, W), at any stride."""
        affinity = self.predict(inputs)
        here = resize_labels(labels, affinity.shape[-2:])
        there = torch.stack(neighbours(here, self.radius, UNKNOWN), 1)
        here = here[:, None]
        known = (here != UNKNOWN) & (there != UNKNOWN)
        same, pull = known & (here == there), -(affinity + 1e-5).log()
        terms = {
            'loss_background': (pull / 4, same & (here == 0)),
            'loss_foreground': (pull / 4, same & (here != 0)),
            'loss_differing': (-(1 + 1e-5 - affinity).log() / 2, known & ~same),
        }
        return {
            k: (loss * pairs).sum() / pairs.sum().clamp(min=1) for k, (loss, pairs) in terms.items()
        }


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
    series = np.bincount(abs(2 * heads - power), stats.binom.pmf(heads, power, 0.5))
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
