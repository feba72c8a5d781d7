"""timm's models as backbones. mmseg's `TIMMBackbone` loads weights itself, unchecked."""

from typing import Any

import torch.nn.functional as F
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor

from ...formats.stored.weights import import_timm

LEVELS = 4


def _check_name(name: str) -> None:
    # A name such as 'hf-hub:...' would let a model file choose what is fetched.
    if not isinstance(name, str) or ':' in name or not import_timm().is_model(name):
        raise ValueError(f'timm has no model {name!r}; timm.list_models() gives the names')


@MODELS.register_module()
class TimmModel(BaseModule):
    """Gives a convolutional network's last four levels, or four evenly spaced blocks of a ViT.

    Args:
        name: Any that `timm.create_model` knows, of a model with `forward_intermediates`.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        _check_name(name)
        create = import_timm().create_model
        try:
            self.model = create(name, num_classes=0, dynamic_img_size=True)
        except TypeError:  # only transformers have a size of their own
            self.model = create(name, num_classes=0)
        if not hasattr(self.model, 'forward_intermediates'):
            raise ValueError(f"timm's {name} does not give its intermediate maps")
        stages = list(self.model.feature_info)
        strides = {stage['reduction'] for stage in stages}
        self.patch = strides.pop() if len(strides) == 1 else None
        count, apart = len(stages), max(1, len(stages) // LEVELS) if self.patch else 1
        # Counted from the end, as some models give a map that `feature_info` does not list.
        self.indices = [-1 - back * apart for back in reversed(range(min(LEVELS, count)))]

    @staticmethod
    def pretraining(config: dict[str, Any]) -> dict[str, Any]:
        """The `weights` that suit `config`, and the `mean` and `std` that they expect."""
        _check_name(config.get('name', ''))
        about = import_timm().get_pretrained_cfg(config['name'])
        if about is None:
            return {}
        mean, std = ([round(255 * v, 3) for v in values] for values in (about.mean, about.std))
        return dict(weights=f'timm://{config["name"]}', mean=mean, std=std)

    def convert_weights(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        return {f'model.{name}': value for name, value in weights.items()}

    def forward(self, x: Tensor) -> list[Tensor]:
        """`x` is (N, 3, H, W), normalised as its weights expect."""
        if self.patch and any(side % self.patch for side in x.shape[2:]):
            # Padding would shift the maps against the image.
            size = [max(1, round(side / self.patch)) * self.patch for side in x.shape[2:]]
            x = F.interpolate(x, size, mode='bilinear')
        return self.model.forward_intermediates(
            x, indices=self.indices, norm=True, intermediates_only=True
        )
