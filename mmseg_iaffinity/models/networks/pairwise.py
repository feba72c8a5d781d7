"""The pairwise network (section 3.2.2 of the paper)."""

from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor, nn

from ...ops import SpatialPropagation, normalize_gates
from ..common.levels import Levels
from ..common.maps import EXCLUDED, enlarged, restrict, shift
from ..common.norms import settling
from ..heads.hidden import HiddenMaps
from .base import Inputs, Network, cross_entropy, fit_part
from .losses import tagged_dice

# Softmax and signed gates start by passing most of each value on, which keeps the gradient alive
# far from where the labels are.
INITIAL_BIAS = {'softmax': 2.0, 'signed': 0.25, 'unit': 0.25}
# Unit gates cannot be small. These signs sum to 0, so a pixel keeps its value in a smooth map.
UNIT_SIGNS = 1, -2, 1
FLOOR = 1e-3  # under refined probabilities, to bound the gradient of their logarithm


def _learn_jointly(values: Tensor) -> Tensor:
    """`values` (12 * classes, ...) as they are, but each class also gets the gradient of all."""
    classes = values.unflatten(0, (12, -1))
    total = classes.sum(1, keepdim=True)
    return (classes + (total - total.detach())).flatten(0, 1)


def _standardised(means: Tensor, deviation: float) -> nn.Module:
    """Gives each channel a fixed mean and standard deviation, over the pixels of a batch.

    By Cantelli's inequality, at most 1 / (1 + k^2) of them can lie k deviations below that mean.
    """
    norm = nn.BatchNorm2d(len(means)).requires_grad_(False)
    norm.weight.fill_(deviation)
    norm.bias.copy_(means)
    return settling(norm, 0.05)


@MODELS.register_module()
class PairwiseNetwork(Network):
    """Predicts gates from the image, and propagates the unary's scores with them.

    Args:
        guidance: A module with a `channels` attribute.
        shared_gates: One set of gates for all classes, rather than one for each.
        gates: 'signed' or 'softmax', as in `normalize_gates`; or 'unit', which always divides each
            three by their absolute sum.
        merge: 'max' or 'mean' over the four directions.
        propagate: The unary's 'probabilities' or its 'logits'.
        passes: How often to scan with the same gates.
        smoothness: The weight of the region smoothness loss.
        jitter: In training, shift the unary's scores at random, with this share of the image's
            side as the standard deviation. The gates then have to find the edges for themselves.
        initial_bias: Of the gates' logits, in place of the default for their kind.
        soft_floor: In training, bend the logarithm of small probabilities and do not cut it off,
            so that the most wrong pixels keep a gradient.
        dice: The weight of a Dice loss on each tagged class, which keeps small ones from fading.
        loss_scale: The loss is taken on scores enlarged by this factor, so it sees inside a cell.
        joint_gates: Each class's gates start alike, and learn from every class's errors besides
            their own. Edges are the same for all, and a rare class alone finds them slowly.
        hidden: Propagate this many learned maps of the probabilities, and learn the logits from
            them, at twice the size of the scores. The gates are then those of each map.
        predict_passes: How often to scan outside training, if not `passes`. The mined regions are
            near the unary's labels, so gates that learn from them propagate too little.
        predict_floor: Under the refined probabilities outside training. Signed gates overshoot
            below zero, and between two very low logarithms any third class would win.
        spread: Standardise each gate's logits, and give them this standard deviation about
            `initial_bias`. Training then chooses where gates close, but cannot close them all.
    """

    def __init__(
        self,
        num_classes: int,
        guidance: dict,
        shared_gates: bool = False,
        gates: str = 'signed',
        merge: str = 'max',
        propagate: str = 'probabilities',
        passes: int = 1,
        smoothness: float = 0.1,
        jitter: float = 0.0,
        initial_bias: float | None = None,
        soft_floor: bool = False,
        dice: float = 0.0,
        loss_scale: int = 1,
        joint_gates: bool = False,
        hidden: int = 0,
        predict_passes: int | None = None,
        predict_floor: float = FLOOR,
        spread: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        for name, value, choices in [
            ('shared_gates', shared_gates, (True, False)),
            ('joint_gates', joint_gates, (True, False)),
            ('gates', gates, tuple(INITIAL_BIAS)),
            ('merge', merge, ('max', 'mean')),
            ('propagate', propagate, ('probabilities', 'logits')),
        ]:
            if value not in choices:
                raise ValueError(f'{name} must be one of {choices}, not {value!r}')
        if min(smoothness, jitter, dice) < 0:
            raise ValueError('smoothness, jitter and dice must not be negative')
        if type(hidden) is not int or hidden < 0 or (hidden and propagate == 'logits'):
            raise ValueError("hidden must be a whole number, and needs propagate='probabilities'")
        if predict_passes is not None and (type(predict_passes) is not int or predict_passes < 1):
            raise ValueError('predict_passes must be a positive whole number, or None')
        if not 0 < predict_floor < 1:
            raise ValueError('predict_floor must be above 0 and below 1')
        if spread is not None and spread <= 0:
            raise ValueError('spread must be above 0, or None')
        self.predict_floor = predict_floor
        self.shared_gates, self.mode, self.smoothness = shared_gates, gates, smoothness
        self.on_logits, self.jitter = propagate == 'logits', jitter
        self.guidance = MODELS.build(guidance)
        sets = 1 if shared_gates else hidden or num_classes
        self.gate_conv = nn.Conv2d(self.guidance.channels, 12 * sets, 3, padding=1)
        bias = INITIAL_BIAS[gates] if initial_bias is None else float(initial_bias)
        signs = torch.tensor(UNIT_SIGNS if gates == 'unit' else (1, 1, 1))
        self.gate_conv.bias = nn.Parameter(bias * signs.repeat(4).repeat_interleave(sets))
        self.gate_norm = _standardised(self.gate_conv.bias.data, spread) if spread else None
        if spread:  # it would take the bias out again
            self.gate_conv.bias.requires_grad_(False).zero_()
        self.joint_gates = joint_gates and not shared_gates
        if self.joint_gates:  # small, or noise would push signed gates to their bound
            first = self.gate_conv.weight.detach()[::sets]
            self.gate_conv.weight = nn.Parameter(first.repeat_interleave(sets, 0) / 10)
        self.soft_floor, self.dice, self.loss_scale = soft_floor, dice, loss_scale
        self.training_spn = SpatialPropagation(merge, passes)
        self.spn = SpatialPropagation(merge, predict_passes or passes)
        self.hidden = HiddenMaps(num_classes, hidden) if hidden else None

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        return {**config, 'guidance': fit_part(config['guidance'], levels)}

    def gates(
        self, inputs: Inputs, size: torch.Size, regions: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Gates (N, 4, 3, G, *size), and their smoothness loss in `regions` (N, *size)."""
        levels = self.extract_feat(inputs)
        guide = self.place(self.guidance(levels), levels, size)
        if self.joint_gates and self.training:
            weight, bias = map(_learn_jointly, self.gate_conv.parameters())
            raw = F.conv2d(guide, weight, bias, padding=1)
        else:
            raw = self.gate_conv(guide)
        raw = self.gate_norm(raw.float()) if self.gate_norm else raw
        # Unlike unflatten, this keeps the size open in a traced graph.
        raw = raw.float().reshape(raw.shape[0], 4, 3, -1, raw.shape[2], raw.shape[3])
        if self.mode == 'unit':
            raw = raw / raw.abs().sum(2, keepdim=True).clamp(min=1e-6)
        return normalize_gates(raw, 'softmax' if self.mode == 'softmax' else 'signed', regions)

    def _propagate(self, scores: Tensor, gates: Tensor, tags: Tensor | None = None) -> Tensor:
        spn = self.training_spn if self.training else self.spn
        if self.on_logits:
            return restrict(spn(scores.float(), gates), tags)
        probabilities = restrict(scores.float(), tags).softmax(1)
        if self.hidden:
            maps = spn(self.hidden.encode(probabilities), gates)
            return restrict(self.hidden.decode(maps), tags)
        refined = spn(probabilities, gates)
        # Signed gates can overshoot below zero.
        if self.training and self.soft_floor:
            # Well above the floor this is log(refined / FLOOR), and a softmax ignores the constant.
            return restrict((refined / (2 * FLOOR)).asinh(), tags)
        floor = FLOOR if self.training else self.predict_floor
        return restrict(refined.clamp(min=floor).log(), tags)

    def predict(self, inputs: Inputs, scores: Tensor, tags: Tensor | None = None) -> Tensor:
        """Refine the unary's logits `scores` (N, C, h, w), among `tags` (N, C) if given."""
        gates = self.gates(inputs, scores.shape[-2:])[0]
        if tags is None or self.hidden or not self.shared_gates:
            return self._propagate(scores, gates, tags)
        # Classes do not mix in the scan, so the untagged ones can be left out of it.
        classes = (~tags).byte().argsort(dim=1, stable=True)[:, : int(tags.sum(1).max())]
        chosen = torch.arange(len(tags), device=tags.device)[:, None], classes
        refined = self._propagate(scores[chosen], gates, tags[chosen])
        return refined.new_full(scores.shape, EXCLUDED).index_put_(chosen, refined)

    def propagate_any(self, inputs: Inputs, probabilities: Tensor, passes: int) -> Tensor:
        """One image's `probabilities` (K, h, w) of any classes, with the mean of all gates."""
        gates = self.gates(inputs, probabilities.shape[1:])[0].mean(3, keepdim=True)
        return SpatialPropagation(self.spn.merge, passes)(probabilities[None], gates)[0]

    def loss(
        self, inputs: Inputs, scores: Tensor, labels: Tensor, regions: Tensor, **batch: Any
    ) -> dict[str, Tensor]:
        """`labels` and `regions` are (N, H, W), at any stride. Every class competes, as at test."""
        size = scores.shape[-2:]
        regions = self.labels_at(regions, size)
        gates, smoothness = self.gates(inputs, size, regions if self.smoothness else None)
        if self.jitter:
            scores = shift(scores, (torch.randn(len(scores), 2) * self.jitter * torch.tensor(size)))
        refined = enlarged(self._propagate(scores, gates), self.loss_scale)
        labels = self.labels_at(labels, refined.shape[-2:])
        losses = {
            'loss_affinity': cross_entropy(refined, labels),
            'loss_smoothness': self.smoothness * smoothness,
        }
        if self.dice:
            overlap = tagged_dice(refined.log_softmax(1), labels, batch['tags'])
            losses['loss_dice'] = self.dice * overlap
        return losses
