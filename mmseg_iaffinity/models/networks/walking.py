"""A unary network that makes like parts of an image agree, where no tags rule classes out."""

from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor

from ..common.levels import join
from ..heads.decode import LightHead
from .base import Inputs
from .unary import UnaryNetwork


@MODELS.register_module()
class WalkingUnary(UnaryNetwork):
    """Without tags, averages the probabilities of cells that look alike in the head's first level.

    The walk learns nothing. Labels for training do without it, as its smoothing would add up from
    step to step. Logits are not averaged: those of a wide, sure background would drown an object.

    Args:
        power: Of the cosine similarity of the standardised features.
        rounds: Of the walk.
        boldness: Taken off the background's logit first, as tags teach too little of an object.
    """

    def __init__(
        self, power: float = 4, rounds: int = 2, boldness: float = 0.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if not isinstance(self.decode_head, LightHead):
            raise ValueError('WalkingUnary needs a LightHead. With another, set type=UnaryNetwork')
        if type(rounds) is not int or rounds < 0 or power <= 0:
            raise ValueError('power must be above 0, and rounds a whole number')
        self.power, self.rounds, self.boldness = power, rounds, float(boldness)
        self.compared = kwargs['decode_head']['in_channels'][0]

    def predict_untagged(self, inputs: Inputs) -> Tensor:
        head = self.decode_head
        standard = head.layers[0](join(self.extract_feat(inputs), head.in_index))
        cells = F.normalize(standard[:, : self.compared].flatten(2), dim=1)
        logits = head.cls_seg(head.layers[1:](standard))
        chances = torch.cat([logits[:, :1] - self.boldness, logits[:, 1:]], 1).float().softmax(1)
        walked = []
        for looks, scores in zip(cells.unbind(), chances.flatten(2).unbind()):  # (hw)² at a time
            # torch squares far quicker than it takes a fourth power.
            affinity = (looks.transpose(0, 1) @ looks).relu_().pow_(2).pow_(self.power / 2)
            totals = affinity.sum(0, keepdim=True).clamp(min=1e-6)
            for _ in range(self.rounds):
                scores = scores @ affinity / totals
            walked.append(scores)
        return torch.stack(walked).float().clamp(min=1e-8).log().reshape(logits.shape)
