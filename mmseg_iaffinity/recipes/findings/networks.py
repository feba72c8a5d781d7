"""The networks for small findings, which most images lack."""

from typing import Any

import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor

from ...formats.masks import UNKNOWN
from ...models.common.maps import enlarged, resize_scores
from ...models.networks.base import Inputs
from ...models.networks.losses import dice, peak_loss, tagged_dice
from ...models.networks.mistakes import as_labelled
from ...models.networks.unary import UnaryNetwork

RARE = 4.0  # the background's first logit: a cell starts as unlikely to be a finding


@MODELS.register_module()
class FindingsNetwork(UnaryNetwork):
    """Learns from every cell, with a Dice loss so that a speck counts as much as a blot.

    Args:
        peak_share, peak_weight: The best `peak_share` of a class's cells must also tell whether
            the image has its tag. That keeps false findings out of the images with none.
    """

    unused = 'loss_decode', 'cells', 'dice'

    def __init__(
        self,
        num_classes: int,
        decode_head: dict,
        peak_share: float = 0.00125,
        peak_weight: float = 0.1,
        **kwargs: Any,
    ) -> None:
        super().__init__(num_classes, decode_head, **kwargs)
        if not 0 < peak_share <= 1 or peak_weight < 0:
            raise ValueError('peak_share must be from 0 to 1, and peak_weight 0 or more')
        self.peak_share, self.peak_weight = peak_share, peak_weight

    def init_weights(self) -> None:
        super().init_weights()
        last = self.decode_head.conv_seg
        last.reset_parameters()  # mmseg's small start is slow to leave in a few hundred iterations
        last.bias.data[0] = RARE

    def loss(
        self, inputs: Inputs, labels: Tensor, *, tags: Any = None, mistakes: Any = None, **_: Any
    ) -> dict:
        """`labels` is (N, H, W) at any stride, and `tags` (N, classes)."""
        logits = self.predict(inputs).float()
        found = as_labelled(enlarged(logits, self.loss_scale).log_softmax(1), mistakes, tags)
        labels = self.labels_at(labels, found.shape[-2:]).long()
        each = F.nll_loss(found, labels, ignore_index=UNKNOWN, reduction='none')
        present = peak_loss(logits[:, 1:] - logits[:, :1], tags[:, 1:], self.peak_share)
        return {
            'loss_ce': each.mean(),
            'loss_dice': tagged_dice(found, labels, tags),
            'loss_peaks': self.peak_weight * present,
        }


@MODELS.register_module()
class AnomalyNetwork(FindingsNetwork):
    """Tells what is unusual, of any class. Painted findings teach it outlines, and tags the rest.

    Args:
        tags_from: The share of its training that passes before the tags count. From the start,
            they would teach it to know the tagged images by whatever else they show.
    """

    takes_labels = True

    def __init__(
        self, num_classes: int, decode_head: dict, tags_from: float = 0.5, **kwargs: Any
    ) -> None:
        super().__init__(2, decode_head, **kwargs)
        self.tags_from = tags_from

    def log_odds(self, inputs: Inputs) -> Tensor:
        """(N, 1, h, w)."""
        return self.predict(inputs).float().diff(dim=1)

    def loss(
        self,
        inputs: Inputs,
        labels: Any = None,
        *,
        tags: Any = None,
        painted: Any = None,
        progress: float = 1,
        **_: Any,
    ) -> dict:
        """`painted` holds inputs, and the share (N, h, w) of each cell that was painted."""
        losses = {}
        if labels is not None:  # they are the run's masks, and any class is unusual
            found = resize_scores(self.log_odds(inputs), labels.shape[-2:])
            known, wanted = (labels != UNKNOWN)[:, None], (labels != 0)[:, None].float()
            each = F.binary_cross_entropy_with_logits(found, wanted, reduction='none')
            overlap = dice(found.sigmoid() * known, wanted * known).mean()
            return {'loss_ce': (each * known).mean(), 'loss_dice': overlap}
        if painted:
            found = self.log_odds(painted[0])
            wanted = resize_scores(painted[1][:, None].to(found), found.shape[-2:])
            losses['loss_painted'] = F.binary_cross_entropy_with_logits(found, wanted)
            losses['loss_dice'] = dice(found.sigmoid(), wanted).mean()
            losses['loss_peaks'] = found.new_zeros(())
        if not painted or progress >= self.tags_from:
            tagged = tags[:, 1:].any(1, keepdim=True)
            present = peak_loss(self.log_odds(inputs), tagged, self.peak_share)
            losses['loss_peaks'] = self.peak_weight * present
        return losses
