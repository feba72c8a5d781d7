"""The frozen network whose output a light recipe caches."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.registry import MODELS
from torch import Tensor

from ..common.arithmetic import computing_in, fastest_packing, without_tf32
from ..common.levels import PROBE_SIDE, Level, Levels, describe_levels
from .base import Network


@MODELS.register_module()
class FeatureEncoder(Network):
    """A frozen backbone. Level 0 is the image, at `image_stride`, and the backbone's follow.

    Args:
        pooled: Add a last level for the classifier: the average of the deepest one.
    """

    exact = False  # whether it keeps to float32 where the device has a quicker arithmetic

    def __init__(self, image_stride: int = 4, pooled: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.image_stride, self.pooled = image_stride, pooled
        self.requires_grad_(False)

    def describe(self, config: dict[str, Any]) -> Levels:
        """The levels of `predict`. `config` is the one that this was built from."""
        if self.backbone is None:
            raise ValueError('it needs a backbone')
        own = describe_levels(self.backbone, self.neck)
        if self.pooled and own[-1].stride >= PROBE_SIDE:
            raise ValueError("the backbone's last level is 1 x 1, where a map is needed")
        levels = [Level(self.image_stride, 3), *own, *own[-1:] * self.pooled]
        pooled = self.pooled or getattr(self.backbone, 'pooled_top', False)
        attention = 1 if getattr(self.backbone, 'attention', None) is True else None
        return Levels(
            levels, cached=True, pooled=pooled, backbone=config['backbone'], attention=attention
        )

    def _packing(self) -> torch.dtype | None:
        packs = getattr(self.backbone, 'packs_weights', False) and self.std.device.type == 'cpu'
        return fastest_packing(self.exact) if packs else None

    @property
    def arithmetic(self) -> str:
        """The type in which `predict` multiplies, on the device that it is on."""
        if self.std.is_cuda and not self.exact:
            return 'float16'
        return 'bfloat16' if self._packing() == torch.bfloat16 else 'float32'

    def _encode(self, inputs: Tensor) -> Sequence[Tensor]:
        learns = torch.is_grad_enabled() and any(p.requires_grad for p in self.parameters())
        if learns or torch.jit.is_tracing():
            return self.extract_feat(inputs)
        if self.arithmetic == 'float16':
            with torch.autocast(inputs.device.type, torch.float16):
                levels = [level.float() for level in self.extract_feat(inputs)]
            if all(level.isfinite().all() for level in levels):  # some backbones overflow inside
                return levels
        with without_tf32() if self.std.is_cuda else computing_in(self._packing()):
            return self.extract_feat(inputs)

    def predict(self, inputs: Tensor) -> list[Tensor]:
        """float16 levels (N, C, h, w) of images (N, 3, H, W). New images are rounded alike."""
        small = F.avg_pool2d(self.normalize(inputs), self.image_stride, ceil_mode=True)
        own = self._encode(inputs)
        if self.geometry:
            own = [self.place(level, own, level.shape[2:]) for level in own]
        levels = [small, *own]
        if self.pooled:
            levels.append(levels[-1].mean((2, 3), keepdim=True))
        return [level.half() for level in levels]
