"""Puts ImageNet weights into a network's backbone, with the normalisation that they need."""

from typing import Any

import torch
from torch import Tensor

IMAGENET_MEAN = 123.675, 116.28, 103.53
IMAGENET_STD = 58.395, 57.12, 57.375


def torchvision_name(weights: dict[str, Tensor]) -> str | None:
    """'VGG' or 'ResNet', if `weights` are laid out as torchvision's files of that network are."""
    if {'features.0.weight', 'classifier.0.weight'} <= weights.keys():
        return 'VGG'
    return 'ResNet' if {'conv1.weight', 'layer1.0.conv1.weight'} <= weights.keys() else None


def _copy(backbone: torch.nn.Module, weights: dict[str, Tensor]) -> None:
    if convert := getattr(backbone, 'convert_weights', None):
        try:
            weights = convert(weights)
        except KeyError as error:
            raise ValueError(f'they lack {error}') from None
    for name, own in backbone.state_dict().items():
        if name.endswith('num_batches_tracked'):
            continue
        if name not in weights:
            raise ValueError(f'they lack {name}')
        if weights[name].shape != own.shape:
            raise ValueError(f'{name} is {tuple(weights[name].shape)}, not {tuple(own.shape)}')
        own.copy_(weights[name])


def load_backbone(network: Any, weights: dict[str, Tensor]) -> None:
    """Fill all of the backbone of a `Network`, or raise a ValueError that says what is wrong."""
    backbone, name = network.backbone, torchvision_name(weights)
    if backbone is None:
        raise ValueError('the network has no backbone')
    try:
        _copy(backbone, weights)
    except ValueError as error:
        if name is None:
            raise
        deep_stem = name == 'ResNet' and getattr(backbone, 'deep_stem', False)
        remedy = "; its 7x7 stem needs the backbone type='ResNet'" if deep_stem else ''
        raise ValueError(f"it is torchvision's {name}, and {error}{remedy}") from None
    # Caffe's weights take pixels undivided. Any other `std` was chosen for the file.
    if not network.std.eq(1).all() or getattr(backbone, 'style', None) == 'caffe':
        return
    if name == 'VGG' and weights['classifier.0.weight'].isnan().all():
        raise ValueError("it is torchvision's IMAGENET1K_FEATURES; use its IMAGENET1K_V1")
    if name:
        pair = torch.tensor([IMAGENET_MEAN, IMAGENET_STD])[:, :, None, None]
        network.set_normalization(*pair)
    elif 'features.28.weight' in weights and 'features.31.weight' not in weights:
        raise ValueError(
            "without its fc layers it could be Caffe's VGG16 or torchvision's, which need "
            'different normalisation; give the whole file'
        )
