"""Puts pretrained weights into a network's backbone, with the normalisation that they need."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import torch
from torch import Tensor

from ...errors import listing, warn_once
from .vgg import VGG16

IMAGENET_MEAN = 123.675, 116.28, 103.53
IMAGENET_STD = 58.395, 57.12, 57.375
# What a file may hold beside its backbone: heads, counters and buffers that are computed.
HARMLESS = re.compile(
    r'^(model\.)?(fc|classifier|neck|pooler|head_dist|(\w+_)?head)\.|num_batches_tracked$'
    r'|relative_position_index$|attn_mask$'
)


def torchvision_name(weights: dict[str, Tensor]) -> str | None:
    """'VGG' or 'ResNet', if `weights` are laid out as torchvision's files of that network are."""
    if {'features.0.weight', 'classifier.0.weight'} <= weights.keys():
        return 'VGG'
    return 'ResNet' if {'conv1.weight', 'layer1.0.conv1.weight'} <= weights.keys() else None


def _as_torchvision(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """The ResNets of `transformers` are torchvision's under other names."""

    def renamed(name: str) -> str:
        name = name.replace('resnet.embedder.embedder.', 'resnet.layer.0.')
        name = re.sub(r'encoder.stages.(\d).layers', lambda m: f'layer{int(m[1]) + 1}', name)
        for part, short, place in ('convolution', 'conv', 0), ('normalization', 'bn', 1):
            name = name.replace(f'shortcut.{part}', f'downsample.{place}')
            for number in range(3):
                name = name.replace(f'layer.{number}.{part}', f'{short}{number + 1}')
        return name.removeprefix('resnet.')

    is_theirs = 'resnet.embedder.embedder.convolution.weight' in weights
    return {renamed(name): value for name, value in weights.items()} if is_theirs else weights


def _timm_vgg_as_torchvision(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """timm keeps fc6 and fc7 as convolutions, of 7x7 and 1x1."""
    found = dict(weights)
    for theirs, own in ('pre_logits.fc1', 'classifier.0'), ('pre_logits.fc2', 'classifier.3'):
        if {'features.0.weight', f'{theirs}.weight', f'{theirs}.bias'} <= found.keys():
            found[f'{own}.weight'] = found.pop(f'{theirs}.weight').flatten(1)
            found[f'{own}.bias'] = found.pop(f'{theirs}.bias')
    return found


def refuse_surplus(names: Iterable[str]) -> None:
    if names := sorted(names):
        raise ValueError(
            f'they are of a larger or another network, with {len(names)} tensors too many, such '
            f'as {names[0]}'
        )


def _check_surplus(own: Collection[str], given: Collection[str]) -> None:
    """More tensors in a part that the backbone has mean another network. Other parts may be cut."""
    parts = {name.partition('.')[0] for name in own}
    surplus = [name for name in given if name not in own and not HARMLESS.search(name)]
    refuse_surplus(name for name in surplus if name.partition('.')[0] in parts)
    if unused := sorted({name.partition('.')[0] for name in surplus}):
        warn_once(f'The backbone has no use for these parts of its weights: {listing(unused)}.')


def _copy(backbone: torch.nn.Module, weights: dict[str, Tensor]) -> None:
    if convert := getattr(backbone, 'convert_weights', None):
        try:
            weights = convert(weights)
        except KeyError as error:
            raise ValueError(f'they lack {error}') from None
    state = backbone.state_dict()
    needed = {k: v for k, v in state.items() if not k.endswith('num_batches_tracked')}
    for name, own in needed.items():
        if name not in weights:
            raise ValueError(f'they lack {name}')
        if weights[name].shape != own.shape:
            raise ValueError(f'{name} is {tuple(weights[name].shape)}, not {tuple(own.shape)}')
    _check_surplus(state.keys(), weights.keys())
    for name, own in needed.items():
        own.copy_(weights[name])


def load_backbone(network: Any, weights: dict[str, Tensor]) -> None:
    """Fill all of the backbone of a `Network`, or raise a ValueError that says what is wrong."""
    weights = _as_torchvision(weights)
    if isinstance(network.backbone, VGG16):  # timm's own model wants timm's names
        weights = _timm_vgg_as_torchvision(weights)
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
    # Caffe's weights take pixels undivided, and torchvision's do not. Any third `std` was chosen.
    usual = torch.tensor([IMAGENET_MEAN, IMAGENET_STD], device=network.std.device)[..., None, None]
    if name is None and 'features.31.weight' in weights and network.std.equal(usual[1]):
        network.set_normalization(network.mean, torch.ones(3, 1, 1))
    if not network.std.eq(1).all() or getattr(backbone, 'style', None) == 'caffe':
        return
    if name == 'VGG' and weights['classifier.0.weight'].isnan().all():
        raise ValueError("it is torchvision's IMAGENET1K_FEATURES; use its IMAGENET1K_V1")
    if name:
        network.set_normalization(*usual)
    elif 'features.28.weight' in weights and 'features.31.weight' not in weights:
        raise ValueError(
            "without its fc layers it could be Caffe's VGG16 or torchvision's, which need "
            'different normalisation; give the whole file'
        )
