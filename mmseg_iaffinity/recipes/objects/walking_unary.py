"""A unary network that makes like parts of an image agree, where no tags rule classes out."""

from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor

from ...formats.masks import UNKNOWN
from ...models.common.levels import join
from ...models.common.maps import resize_scores, walk
from ...models.heads.decode import LightHead
from ...models.networks.base import Inputs
from ...models.networks.unary import UnaryNetwork
from .likeness import likeness

SMALL_POWER = 0.5  # with more, small objects grow a little at each step
LEAST_WEIGHT = 0.5  # of a class's cells on average, or one that starts behind is never learned


def object_shares(labels: Tensor) -> Tensor:
    """For `labels` (N, h, w): the share of its image that each cell's object has, or 1 if none."""
    from skimage.measure import label

    objects = F.pad(labels * (labels != UNKNOWN), (0, 0, 0, 1)).cpu()  # a row parts the images
    parts = torch.from_numpy(label(objects.flatten(0, 1).numpy())).long()
    shares = parts.flatten().bincount() / labels[0].numel()
    shares[0] = 1
    return shares[parts].view(objects.shape)[:, :-1]


@MODELS.register_module()
class WalkingUnary(UnaryNetwork):
    """Without tags, averages the probabilities of cells that look alike in the head's first level.

    The walk learns nothing. Labels for training do without it, as its smoothing would add up from
    step to step. Logits are not averaged: those of a wide, sure background would drown an object.

    Args:
        power: Of the cosine similarity of the standardised features.
        rounds: Of the walk.
        boldness: Taken off the background's logit first, as tags teach too little of an object.
        anchors: Walk by way of a grid with this many cells a side. Time then grows only with the
            image's cells, and not with their square.
        small: With `cells`, draw those of an object under this share of its image more often. Drawn
            by area, small objects are outvoted by their surroundings, a little more at each step.
        robust: A cell weighs its label's probability to this power, so that labels
            which most like cells contradict count little (Zhang and Sabuncu, 2018).
    """

    version = 2

    def __init__(
        self,
        power: float = 4,
        rounds: int = 2,
        boldness: float = 0.0,
        anchors: int | None = None,
        small: float = 0.0,
        robust: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not isinstance(self.decode_head, LightHead):
            raise ValueError('WalkingUnary needs a LightHead. With another, set type=UnaryNetwork')
        if type(rounds) is not int or rounds < 0 or power <= 0:
            raise ValueError('power must be above 0, and rounds a whole number')
        if anchors is not None and (type(anchors) is not int or anchors < 1):
            raise ValueError('anchors must be a positive whole number, or None')
        if not (0 <= small <= 1 and 0 <= robust <= 1):
            raise ValueError('small and robust must be from 0 to 1')
        self.anchors, self.small, self.robust = anchors, small, robust
        self.power, self.rounds, self.boldness = power, rounds, float(boldness)
        self.compared = kwargs['decode_head']['in_channels'][0]

    def _draw(self, labels: Tensor, cells: int) -> list[Tensor]:
        if not self.small:
            return super()._draw(labels, cells)
        weights = (self.small / object_shares(labels)).clamp(min=1) ** SMALL_POWER
        weights = weights * (labels.cpu() != UNKNOWN) + 1e-6
        places = torch.multinomial(weights.flatten(1), cells, replacement=True)[..., None]
        return [places // labels.shape[2], places % labels.shape[2]]

    def _weighed(self, logits: Tensor, labels: Tensor) -> Tensor:
        """It scales each cell's gradient and not its loss, and so serves any loss."""
        fixed = logits.detach()
        each = F.cross_entropy(fixed.float(), labels.long(), ignore_index=UNKNOWN, reduction='none')
        weights = (-self.robust * each[:, None]).exp()
        own = labels[:, None] == torch.arange(logits.shape[1], device=labels.device)[:, None, None]
        count, total = ((own * part).sum((0, 2, 3), keepdim=True) for part in (1, weights))
        lift = (LEAST_WEIGHT * count / total.clamp(min=1e-12)).clamp(min=1)
        weights = (own * weights * lift).sum(1, keepdim=True)
        return fixed + weights * (logits - fixed)

    def drawn_loss(self, inputs: Inputs, **batch: Any) -> dict[str, Tensor]:
        return self.loss(inputs, drawn=True, **batch)

    def _walk(self, chances: Tensor, cells: Tensor) -> Tensor:
        """(classes, hw) from one image's `chances` (classes, h, w) and `cells` (C, h, w)."""
        if not (self.anchors and self.rounds):
            return walk(chances.flatten(1), likeness(cells.flatten(1), self.power), self.rounds)
        size = self.anchors, self.anchors
        few, anchors = (resize_scores(each[None], size)[0].flatten(1) for each in (chances, cells))
        few = walk(few, likeness(anchors, self.power), self.rounds - 1)
        affinity = likeness(anchors, self.power, cells.flatten(1))
        # A cell counts too, as a small object may lie between the anchors.
        return (few @ affinity + chances.flatten(1)) / (affinity.sum(0) + 1)

    def spread(self, inputs: Inputs, probabilities: Tensor) -> Tensor:
        head = self.decode_head
        cells = head.standardise(join(self.extract_feat(inputs), head.in_index))[0, : self.compared]
        coarse = F.adaptive_avg_pool2d(probabilities, cells.shape[1:])
        walked = walk(coarse.flatten(1), likeness(cells.flatten(1), self.power), self.rounds)
        return resize_scores(walked.view(1, *coarse.shape), probabilities.shape[1:])[0]

    def predict_untagged(self, inputs: Inputs) -> Tensor:
        head, levels = self.decode_head, self.extract_feat(inputs)
        standard = head.standardise(join(levels, head.in_index))
        logits = head.classify_standard(standard)
        chances = torch.cat([logits[:, :1] - self.boldness, logits[:, 1:]], 1).float().softmax(1)
        # An affinity is large, so take one image at a time.
        walked = list(map(self._walk, chances.unbind(), standard[:, : self.compared].unbind()))
        logits = torch.stack(walked).float().clamp(min=1e-8).log().reshape(logits.shape)
        return self.place_scores(logits, levels, inputs)
