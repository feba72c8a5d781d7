"""What all the networks share."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.model import BaseModel
from mmseg.registry import MODELS
from torch import Tensor

from ..formats.masks import UNKNOWN
from .maps import resize_scores
from .pretrained import IMAGENET_MEAN, IMAGENET_STD, load_backbone

# Images (N, 3, H, W) in uint8 RGB, or feature levels that `inputs[i]` gives as (N, C, h, w).
Inputs = Any


class Network(BaseModel):
    """A backbone of its own on images, or none, to work on the run's cached features.

    Args:
        backbone, neck: Any from mmseg's registry.
        mean, std: How images are normalised for the backbone, in RGB from 0 to 255.
    """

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

    def normalize(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) uint8 to float."""
        return images.float().sub_(self.mean).div_(self.std)

    def extract_feat(self, inputs: Inputs) -> Sequence[Tensor]:
        if isinstance(inputs, Tensor):
            if self.backbone is None:
                raise ValueError('a network needs a backbone unless `features` are cached')
            inputs = self.normalize(inputs)
        for module in self.backbone, self.neck:
            inputs = inputs if module is None else module(inputs)
        return inputs

    def set_normalization(self, mean: Tensor, std: Tensor) -> None:
        """Replace the config's `mean` and `std` (3, 1, 1). The weights then carry them."""
        for name, value in ('mean', mean), ('std', std):
            self.register_buffer(name, value.to(self.std.device, torch.float32, copy=True))

    def _load_from_state_dict(self, state_dict: dict, prefix: str, *args: Any) -> None:
        if f'{prefix}std' in state_dict:
            self.set_normalization(self.mean, self.std)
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

    def forward(self, inputs: Inputs, mode: str = 'tensor', **batch: Any) -> Any:
        """Mode 'loss' gives a dict of losses; any other, the network's `predict`."""
        return self.loss(inputs, **batch) if mode == 'loss' else self.predict(inputs, **batch)


@MODELS.register_module()
class FeatureEncoder(Network):
    """A frozen backbone whose output is cached. Level 0 is the image, at `image_stride`."""

    def __init__(self, image_stride: int = 4, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.image_stride = image_stride
        self.requires_grad_(False)

    def predict(self, inputs: Tensor) -> list[Tensor]:
        """float16 levels (N, C, h, w) of images (N, 3, H, W). New images are rounded alike."""
        small = F.avg_pool2d(self.normalize(inputs), self.image_stride, ceil_mode=True)
        return [level.half() for level in (small, *self.extract_feat(inputs))]


def check_levels(in_index: Sequence[int]) -> None:
    if not len(in_index) or not all(type(i) is int and i >= 0 for i in in_index):
        raise ValueError('in_index must be a list of cached levels, numbered from 0')


def join(features: Sequence[Tensor], levels: Sequence[int]) -> Tensor:
    """Concatenate some levels (N, C, h, w) at the size of the first."""
    if hasattr(features, 'join'):  # the cache can do so without a copy
        return features.join(levels)
    return concatenate([features[level] for level in levels])


def concatenate(levels: Sequence[Tensor]) -> Tensor:
    """(N, C_i, h_i, w_i) to (N, sum of C_i, h_0, w_0)."""
    resized = [resize_scores(level, levels[0].shape[-2:]) for level in levels]
    return torch.cat(resized, 1) if len(levels) > 1 else levels[0]


def full_precision(like: Tensor) -> contextlib.AbstractContextManager:
    """Suspends mixed precision on the device of `like`."""
    kind = like.device.type
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return contextlib.nullcontext()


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
