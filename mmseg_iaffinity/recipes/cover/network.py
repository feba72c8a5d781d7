"""The unary network for classes that cover the whole image."""

from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor

from ...formats.masks import UNKNOWN
from ...models.common.maps import EXCLUDED, resize_labels
from ...models.networks.base import Inputs
from ...models.networks.losses import peaks
from ...models.networks.mistakes import as_labelled
from ...models.networks.unary import UnaryNetwork


def _mean_where(values: Tensor, chosen: Tensor) -> Tensor:
    return (values * chosen).sum() / chosen.sum().clamp(min=1)


def cover_losses(
    log_probabilities: Tensor, tags: Tensor, share: float, known: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """That each cell of (N, C, h, w) is one of `tags` (N, C), and that each tag has some cells.

    Only the cells that are `known` (N, h, w) count.
    """
    if known is not None:
        log_probabilities = log_probabilities.masked_fill(~known[:, None], -10)
    allowed = (log_probabilities.exp() * tags[:, :, None, None]).sum(1)
    among = _mean_where(-(allowed + 1e-6).log().mean((1, 2)), tags.any(1))
    return among, _mean_where(-peaks(log_probabilities, share), tags)


@MODELS.register_module()
class CoverNetwork(UnaryNetwork):
    """Never predicts the background. Without labels it learns from the tags alone.

    Args:
        least_share, presence: From tags: each must hold this share of the cells, with this weight.
        balance: From labels: a class weighs its number of cells to minus this power, so that thin
            classes do not wither from step to step.
    """

    takes_labels, unused = True, ('loss_decode', 'loss_scale', 'cells', 'dice')
    has_background = False
    cells_seen: Tensor

    def __init__(
        self,
        num_classes: int,
        decode_head: dict,
        least_share: float = 0.03,
        presence: float = 0.15,
        balance: float = 0.5,
        **kwargs: Any,
    ) -> None:
        super().__init__(num_classes, decode_head, **kwargs)
        if not 0 < least_share <= 1 or min(presence, balance) < 0:
            raise ValueError('least_share must be from 0 to 1, and presence and balance 0 or more')
        self.least_share, self.presence, self.balance = least_share, presence, balance
        self.register_buffer('cells_seen', torch.zeros(num_classes - 1))

    def predict(self, inputs: Inputs) -> Tensor:
        """Logits (N, classes, h, w)."""
        return F.pad(super().predict(inputs)[:, 1:], (0, 0, 0, 0, 1, 0), value=EXCLUDED)

    def loss(
        self,
        inputs: Inputs,
        labels: Tensor | None = None,
        *,
        tags: Any = None,
        gaps: Tensor | None = None,
        mistakes: Any = None,
        **_: Any,
    ) -> dict[str, Tensor]:
        """`labels` is (N, H, W) at any stride, like `gaps`, where there are no data.

        `tags` is (N, classes).
        """
        found = super().predict(inputs)[:, 1:].float().log_softmax(1)
        if labels is None:
            known = None if gaps is None else resize_labels(gaps, found.shape[-2:]) == 0
            among, present = cover_losses(found, tags[:, 1:], self.least_share, known)
            return {'loss_among_tags': among, 'loss_presence': self.presence * present}
        if mistakes is not None:
            found = as_labelled(found, mistakes[1:, 1:], tags[:, 1:])
        labels = self.labels_at(labels, found.shape[-2:]).long()
        known = (labels != 0) & (labels != UNKNOWN)
        classes = (labels - 1) * known
        self.cells_seen.index_add_(0, classes.flatten(), known.flatten().float())
        shares = self.cells_seen / self.cells_seen.sum().clamp(min=1)
        weights = shares.clamp(min=1e-3).pow(-self.balance)[classes] * known
        each = F.nll_loss(found, classes, reduction='none')
        return {'loss_ce': (each * weights).sum() / weights.sum().clamp(min=1)}
