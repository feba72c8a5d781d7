"""What all the networks share."""

import contextlib
import functools
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.model import BaseModel
from mmseg.registry import MODELS
from torch import Tensor

from ...formats.masks import UNKNOWN
from ..backbones.pretrained import IMAGENET_MEAN, IMAGENET_STD, load_backbone
from ..common.geometry import Geometry, measure_geometry
from ..common.levels import Levels
from ..common.maps import FLUSH, Margins, resize_labels, resize_scores

# Images (N, 3, H, W) in uint8 RGB, or feature levels that `inputs[i]` gives as (N, C, h, w).
Inputs = Any


class Network(BaseModel):
    """A backbone of its own on images, or none, to work on the run's cached features.

    Args:
        backbone, neck: Any from mmseg's registry.
        mean, std: How images are normalised for the backbone, in RGB from 0 to 255.
    """

    takes_labels = False  # whether it learns from a run's masks even where it is given no labels
    learns_places = True  # if its loss knows no pixels, it is aligned after training, not before
    has_background = True  # whether it may predict class 0
    amp = False  # whether its backbone predicts in mixed precision, as it was trained
    geometry: Geometry | None = None  # of its backbone, if it has one
    mean: Tensor
    std: Tensor

    def __init__(
        self,
        backbone: dict | None = None,
        neck: dict | None = None,
        mean: Sequence[float] = IMAGENET_MEAN,
        std: Sequence[float] = IMAGENET_STD,
    ) -> None:
        super().__init__()
        self.backbone = MODELS.build(backbone) if backbone else None
        self.neck = MODELS.build(neck) if neck else None
        for name, values in ('mean', mean), ('std', std):
            self.register_buffer(name, torch.tensor(values).float().view(3, 1, 1), persistent=False)

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        """`config`, with the level numbers and channels that it leaves out."""
        return _fit_strides(cls, config, levels)

    def normalize(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) uint8 to float."""
        return images.float().sub_(self.mean).div_(self.std)

    def extract_feat(self, inputs: Inputs) -> Sequence[Tensor]:
        if isinstance(inputs, Tensor):
            if self.backbone is None:
                raise ValueError('a network needs a backbone unless `features` are cached')
            inputs = self.normalize(inputs)
            inputs = self.geometry.fit(inputs) if self.geometry else inputs
            if self.amp and not self.training:
                with torch.autocast(inputs.device.type):
                    return [level.float() for level in self._levels(inputs)]
        return self._levels(inputs)

    def _levels(self, inputs: Inputs) -> Sequence[Tensor]:
        for module in self.backbone, self.neck:
            inputs = inputs if module is None else module(inputs)
        return (inputs,) if isinstance(inputs, Tensor) else inputs

    def align(self, score_stride: int) -> None:
        """Measure where its backbone's cells lie with today's weights, for `place` to use."""

        def levels(x: Tensor) -> Sequence[Tensor]:
            return self._levels(x.to(self.std.device) * IMAGENET_STD[0] / self.std)

        if self.backbone is not None:
            was_training = self.training
            self.eval()
            even = getattr(self.backbone, 'tiles_evenly', False)
            self._set_geometry(measure_geometry(levels, score_stride, even).as_tensor())
            self.train(was_training)

    def _set_geometry(self, values: Tensor) -> None:
        """The weights then carry it, as what they learn holds for that geometry alone."""
        self.geometry = Geometry.from_tensor(values)
        self.register_buffer('cell_places', values.to(self.std.device, copy=True))

    def margins(self, maps: Tensor, levels: Sequence[Tensor]) -> Margins:
        """Of `maps` (N, C, h, w) that were made from `levels`, the result of `extract_feat`."""
        return self.geometry.margins_of(maps, levels) if self.geometry else FLUSH

    def place(self, maps: Tensor, levels: Sequence[Tensor], size: Sequence[int]) -> Tensor:
        """Such `maps` as (N, C, *size), whose cells tile the image evenly."""
        return resize_scores(maps, size, self.margins(maps, levels))

    def place_scores(self, maps: Tensor, levels: Sequence[Tensor], inputs: Inputs) -> Tensor:
        """Such `maps` on the score grid of `inputs` if it is aligned, and else as they are."""
        return self.place(maps, levels, self.geometry.grid(inputs)) if self.geometry else maps

    def labels_at(self, labels: Tensor, size: Sequence[int]) -> Tensor:
        """`labels` (N, H, W) as (N, *size), for a loss."""
        return resize_labels(labels, size, even=True)

    def set_normalization(self, mean: Tensor, std: Tensor) -> None:
        """Replace the config's `mean` and `std` (3, 1, 1). The weights then carry them."""
        for name, value in ('mean', mean), ('std', std):
            self.register_buffer(name, value.to(self.std.device, torch.float32, copy=True))

    def _load_from_state_dict(self, state_dict: dict, prefix: str, *args: Any) -> None:
        if f'{prefix}std' in state_dict:
            self.set_normalization(self.mean, self.std)
        if (places := state_dict.get(f'{prefix}cell_places')) is not None:
            self._set_geometry(places)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def load_pretrained(self, weights: dict[str, Tensor]) -> None:
        """Load ImageNet weights into the backbone, which must get every tensor that it has."""
        load_backbone(self, weights)

    def start_from(self, other: 'Network') -> None:
        """Take the backbone of `other`, and the normalisation that it is used to."""
        if self.backbone is None or other.backbone is None:
            raise ValueError('both networks need a backbone')
        self.backbone.load_state_dict(other.backbone.state_dict())
        if not (self.mean.equal(other.mean) and self.std.equal(other.std)):
            self.set_normalization(other.mean, other.std)
        if self.geometry:
            self.align(self.geometry.score_stride)

    def predict_untagged(self, inputs: Inputs) -> Tensor:
        """A unary network's logits (N, classes, h, w) for images whose tags are not given."""
        return self.predict(inputs)

    def spread(self, inputs: Inputs, probabilities: Tensor) -> Tensor:
        """One image's `probabilities` (K, h, w) of any classes, after a unary's own walk."""
        return probabilities

    def drawn_loss(self, inputs: Inputs, **batch: Any) -> dict[str, Tensor]:
        """For the second batch, whose labels people drew."""
        return self.loss(inputs, **batch)

    def forward(self, inputs: Inputs, mode: str = 'tensor', **batch: Any) -> Any:
        """Mode 'loss' gives a dict of losses; any other, the network's `predict`."""
        if mode != 'loss':
            return self.predict(inputs, **batch)
        drawn, weight = batch.pop('drawn', None), batch.pop('drawn_weight', 1)
        losses = self.loss(inputs, **batch)
        if drawn:
            with _settled_statistics(self):
                losses['loss_drawn'] = weight * sum(
                    self.drawn_loss(drawn.pop('inputs'), **drawn).values()
                )
        return losses


@contextlib.contextmanager
def _settled_statistics(network: torch.nn.Module) -> Iterator[None]:
    """A few drawn images must not set the statistics that standardise frozen features."""
    norms = [m for m in network.modules() if m.training and getattr(m, 'momentum', 0) is None]
    for norm in norms:
        norm.eval()
    try:
        yield
    finally:
        for norm in norms:
            norm.train()


def _fit_strides(kind: Any, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
    """For any class that takes `in_index` and `in_channels`, where its config has `strides`."""
    if kind is None or 'strides' not in config or 'strides' in inspect.signature(kind).parameters:
        return config
    config = levels.choose(config)
    if isinstance(config['in_index'][0], list | tuple):
        return levels.choose_groups(config)
    return {'in_channels': levels.channels(config['in_index']), **config}


def fit_part(config: dict[str, Any], levels: Levels) -> dict[str, Any]:
    """`fit_levels` of the class that `config` names, if it has one."""
    kind = MODELS.get(config['type'])
    fit = getattr(kind, 'fit_levels', functools.partial(_fit_strides, kind))
    return fit(config, levels)


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """The mean over known `labels` (N, ...) for `logits` (N, C, ...); zero if none is known."""
    total = F.cross_entropy(logits, labels.long(), ignore_index=UNKNOWN, reduction='sum')
    return total / (labels != UNKNOWN).sum().clamp(min=1)


def _channels_first(module: torch.nn.Module, inputs: tuple[Tensor]) -> tuple[Tensor]:
    return (inputs[0].contiguous(),) if inputs[0].requires_grad else inputs


def use_channels_last(model: torch.nn.Module) -> None:
    """Images and cached features come in this layout, and convolutions are fastest in it."""
    for module in model.modules():
        if isinstance(module, torch.nn.Conv2d):
            module.weight.data = module.weight.data.contiguous(memory_format=torch.channels_last)
        elif isinstance(module, torch.nn.AvgPool2d) and np.any(module.padding):
            # In this layout CUDA gives a padded average wrong gradients (pytorch/pytorch#107201).
            module.register_forward_pre_hook(_channels_first)
