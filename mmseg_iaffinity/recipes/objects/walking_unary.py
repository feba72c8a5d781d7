"""A unary network that makes like parts of an image agree, where no tags rule classes out."""

from typing import Any

import torch
from mmseg.registry import MODELS
from torch import Tensor

from ...models.common.levels import join
from ...models.heads.decode import LightHead
from ...models.networks.base import Inputs
from ...models.networks.unary import UnaryNetwork
from .likeness import likeness, walk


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
        head, levels = self.decode_head, self.extract_feat(inputs)
        standard = head.standardise(join(levels, head.in_index))
        logits = head.classify_standard(standard)
        chances = torch.cat([logits[:, :1] - self.boldness, logits[:, 1:]], 1).float().softmax(1)
        pairs = zip(chances.flatten(2).unbind(), standard[:, : self.compared].flatten(2).unbind())
        # An affinity holds (hw)² values, so take one image at a time.
        walked = [walk(scores, likeness(cells, self.power), self.rounds) for scores, cells in pairs]
        logits = torch.stack(walked).float().clamp(min=1e-8).log().reshape(logits.shape)
        return self.place_scores(logits, levels, inputs)
