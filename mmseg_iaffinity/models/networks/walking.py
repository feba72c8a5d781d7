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
    """Without tags, averages the logits among cells that look alike in the head's first level.

    The walk learns nothing. Labels for training do without it, as its smoothing would add up from
    step to step.

    Args:
        power: Of the cosine similarity of the standardised features.
        rounds: Of the walk.
    """

    def __init__(self, power: float = 4, rounds: int = 2, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if not isinstance(self.decode_head, LightHead):
            raise ValueError('WalkingUnary needs a LightHead. With another, set type=UnaryNetwork')
        if type(rounds) is not int or rounds < 0 or power <= 0:
            raise ValueError('power must be above 0, and rounds a whole number')
        self.power, self.rounds = power, rounds
        self.compared = kwargs['decode_head']['in_channels'][0]

    def predict_untagged(self, inputs: Inputs) -> Tensor:
        head = self.decode_head
        standard = head.layers[0](join(self.extract_feat(inputs), head.in_index))
        cells = F.normalize(standard[:, : self.compared].flatten(2), dim=1)
        logits = head.cls_seg(head.layers[1:](standard))
        walked = []
        for looks, scores in zip(cells.unbind(), logits.flatten(2).unbind()):  # (hw)² at a time
            # torch squares far quicker than it takes a fourth power.
            affinity = (looks.transpose(0, 1) @ looks).relu_().pow_(2).pow_(self.power / 2)
            totals = affinity.sum(0, keepdim=True).clamp(min=1e-6)
            for _ in range(self.rounds):
                scores = scores @ affinity / totals
            walked.append(scores)
        return torch.stack(walked).reshape(logits.shape)
