"""The region confidence network (section 3.3 of the paper)."""

from collections.abc import Sequence
from typing import Any

import torch
from mmseg.registry import MODELS
from torch import Tensor, nn

from ...formats.masks import UNKNOWN
from ..common.levels import Levels, join
from ..common.maps import EXCLUDED
from ..common.norms import settling
from ..common.regions import mask_pool, vote
from .base import Inputs, Network, cross_entropy


@MODELS.register_module()
class RegionConfidenceNetwork(Network):
    """Classifies every superpixel of an image in one pass, from its mask-pooled features.

    Args:
        in_index, in_channels: The levels to pool, and their channels in all.
        purity: A superpixel is a training sample when more than this share has one class.
        batch_norm: Standardise the pooled features. That suits frozen features in large batches.
            Over one or two images it takes away what tells their classes from other images'.
        among_tags: Learn to choose among an image's tags, as in mining. Otherwise the share of
            the other classes is dropped there, which favours the background.
    """

    def __init__(
        self,
        num_classes: int,
        in_channels: int,
        in_index: Sequence[int] = (-1,),
        channels: int = 256,
        dropout: float = 0.3,
        purity: float = 0.8,
        batch_norm: bool = True,
        among_tags: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not 0 <= purity < 1:
            raise ValueError('purity must be at least 0 and below 1')
        self.in_index, self.purity, self.among_tags = in_index, purity, among_tags
        norm = settling(nn.BatchNorm1d(in_channels, affine=False), 0.01)
        self.norm = norm if batch_norm else nn.Identity()
        self.layers = nn.Sequential(
            nn.Linear(in_channels, channels),
            nn.ReLU(inplace=True),
            nn.Dropout(dropout),
            nn.Linear(channels, num_classes),
        )

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        config = levels.choose(config)
        return {'in_channels': levels.channels(config.get('in_index', -1)), **config}

    def _pool(self, inputs: Inputs, regions: Tensor) -> list[tuple[Tensor, Tensor]]:
        levels = self.extract_feat(inputs)
        features = join(levels, self.in_index)
        margins = self.margins(features, levels)
        return [mask_pool(*pair, margins) for pair in zip(features, regions)]

    def loss(
        self, inputs: Inputs, labels: Tensor, regions: Tensor, **batch: Any
    ) -> dict[str, Tensor]:
        """`labels` and `regions` are (N, H, W)."""
        votes = [vote(*pair, self.purity) for pair in zip(labels, regions)]
        targets = torch.cat(votes)
        samples = torch.nonzero(targets != UNKNOWN)[:, 0]
        pooled = torch.cat([means for means, _ in self._pool(inputs, regions)])[samples]
        no_variance = len(pooled) < 2 and isinstance(self.norm, nn.BatchNorm1d)
        normalized = pooled * 0 if no_variance else self.norm(pooled)
        logits = self.layers(normalized)
        if self.among_tags:
            tagged = torch.cat([t.expand(len(v), -1) for t, v in zip(batch['tags'], votes)])
            logits = logits.float().masked_fill(~tagged[samples], EXCLUDED)
        return {'loss_regions': cross_entropy(logits, targets[samples])}

    def predict(self, inputs: Inputs, regions: Tensor, tags: Tensor) -> list[Tensor]:
        """For each image, probabilities (R, classes) among its `tags` (N, classes).

        A region too thin to show in `regions` (N, H, W) gets zeros.
        """
        return [
            self.layers(self.norm(means)).masked_fill(~tagged, EXCLUDED).softmax(1)
            * (areas[:, None] > 0)
            for (means, areas), tagged in zip(self._pool(inputs, regions), tags)
        ]
