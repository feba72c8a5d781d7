"""The affinity network of the PSA baseline (Ahn and Kwak, 2018)."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor, nn

from ...formats.masks import UNKNOWN
from ..common.levels import Levels, join
from ..common.maps import resize_scores
from .base import Inputs, Network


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

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        return levels.choose_groups(config)

    def predict(self, inputs: Inputs) -> Tensor:
        """Affinities (N, offsets, h, w). Those that reach outside the image mean nothing."""
        features = self.extract_feat(inputs)
        parts = [f(join(features, levels)) for f, levels in zip(self.branches, self.in_index)]
        mixed = self.mix(torch.cat([resize_scores(p, parts[0].shape[-2:]) for p in parts], 1))
        mixed = self.place(mixed, features, mixed.shape[-2:])
        return (-pair_distances(mixed.float().permute(0, 2, 3, 1), self.radius)).exp()

    def loss(self, inputs: Inputs, labels: Tensor, **_: Any) -> dict[str, Tensor]:
        """`labels` is (N, H, W), at any stride."""
        affinity = self.predict(inputs)
        here = self.labels_at(labels, affinity.shape[-2:])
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
