"""The classifier of tags, and its class activation maps."""

from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor, nn

from ..common.levels import Levels
from .base import Inputs, Network


@MODELS.register_module()
class CAMClassifier(Network):
    """A linear multi-label classifier on averaged features.

    Args:
        in_channels, in_index: Of the level to classify, which is the backbone's last.
        pooled_index: A cached level that already holds that average, to train on.
        centre: Subtract the mean of the training features, and learn a bias.
        dropout: On the averaged features.
    """

    learns_places = False
    offset: Tensor

    def __init__(
        self,
        num_classes: int,
        in_channels: int,
        pooled_index: int | None = None,
        centre: bool = False,
        dropout: float = 0.0,
        in_index: int = -1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.in_index, self.pooled_index, self.centre = in_index, pooled_index, centre
        self.dropout = nn.Dropout(dropout)
        self.fc = nn.Linear(in_channels, num_classes - 1, bias=centre)
        self.register_buffer('offset', torch.zeros(in_channels))

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        if not levels.cached:
            return {'in_channels': levels.channels(config.get('in_index', -1)), **config}
        config, deepest = dict(config), levels.maps[-1]
        # A backbone may leave a top layer out of the cache, for the classifier to run itself.
        top = getattr(MODELS.get(levels.backbone['type']), 'uncached_top', None)
        if top and config.get('backbone', {}) is not None:
            found = dict(type=top, in_channels=levels.channels(deepest), in_index=deepest)
            given = config.get('backbone', {})
            config['backbone'] = {**found, **given} if given.get('type', top) == top else given
        elif not config.get('backbone'):
            chosen = config.setdefault('in_index', deepest)
            config.setdefault('in_channels', levels.channels(chosen))
            if top or chosen != deepest:  # the cached average is of another level
                return config
        if levels.pooled:
            config.setdefault('pooled_index', len(levels.levels) - 1)
        return {'in_channels': levels.levels[-1].channels, **config}

    def _pool(self, inputs: Inputs) -> Tensor:
        if self.pooled_index is None:
            return self.extract_feat(inputs)[self.in_index].mean((2, 3))
        return inputs[self.pooled_index].mean((2, 3))

    def prior(self, inputs: Inputs) -> Tensor:
        """(N, classes, 1, 1): the log probability of each tag, and 0 for the background."""
        logits = self.fc(self._pool(inputs) - self.offset)
        return F.pad(F.logsigmoid(logits), (1, 0))[:, :, None, None]

    def loss(self, inputs: Inputs, tags: Tensor, **_: Any) -> dict[str, Tensor]:
        """`tags` is (N, classes) and boolean, background first."""
        pooled = self._pool(inputs)
        if self.centre:
            self.offset.lerp_(pooled.detach().mean(0).float(), 0.05)
        logits = self.fc(self.dropout(pooled - self.offset))
        return {'loss_tags': F.binary_cross_entropy_with_logits(logits, tags[:, 1:].float())}

    def predict(self, inputs: Inputs) -> Tensor:
        """Activation maps (N, classes - 1, h, w), none below zero."""
        weight, levels = self.fc.weight, self.extract_feat(inputs)
        maps = F.conv2d(levels[self.in_index], weight[:, :, None, None], -weight @ self.offset)
        return self.place_scores(maps.relu(), levels, inputs)
