"""A backbone's levels: their strides and channels, and how a head asks for them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ...errors import warn_once
from .maps import resize_scores

IMAGE = 'image'  # in `strides`, the cached copy of the image itself
DEEPEST_STRIDE = 32
PROBE_SIDE = 224
NO_MAP = (
    'Level {} of {} is 1 x 1, so it is no map, and no stride chooses it. Leave it out: the '
    'classifier averages the deepest map itself.'
)
# From the number of images and their maps' (h, w): rows and columns, each (N, cells, 1).
Picker = Callable[[int, Sequence[int]], Sequence[Tensor]]


@dataclass(frozen=True)
class Level:
    stride: int
    channels: int


@dataclass(frozen=True)
class Levels:
    """What a network's `extract_feat` gives, in order.

    Args:
        cached: They are the run's cached features, of which level 0 is the image.
        pooled: The last one is an average over the image.
        backbone: The config of the backbone that they come from.
        attention: The one, before the backbone's other maps, that tells where it looks.
    """

    levels: Sequence[Level]
    cached: bool = False
    pooled: bool = False
    backbone: Any = None
    attention: int | None = None

    @property
    def maps(self) -> list[int]:
        """The indices of the backbone's own maps."""
        first = self.cached if self.attention is None else self.attention + 1
        own = range(first, len(self.levels) - self.pooled)
        return [index for index in own if self.levels[index].stride < PROBE_SIDE]

    def index(self, stride: Any) -> int:
        """The level nearest to `stride`.

        In a dilated network or a ViT, several levels share a stride. They then stand for strides
        32, 16, 8 and 4, from the deepest back, as they would in a plain network.
        """
        if stride == IMAGE and self.cached:
            return 0
        if type(stride) is not int or stride < 1:
            raise ValueError(f"a stride is a whole number, or 'image' if cached, not {stride!r}")
        if not self.maps:
            raise ValueError('the backbone gives no map')
        strides: dict[int, float] = {index: self.levels[index].stride for index in self.maps}
        if len(set(strides.values())) < len(strides):
            strides = {i: DEEPEST_STRIDE / 2**back for back, i in enumerate(reversed(self.maps))}
        return min(strides, key=lambda index: abs(math.log(strides[index] / stride)))

    def indices(self, strides: Sequence) -> list:
        """The levels for a list of strides, each once; or a list of those, for a list of lists."""
        if not isinstance(strides, list | tuple) or not strides:
            raise ValueError(f'strides must be a list, not {strides!r}')
        if all(isinstance(group, list | tuple) for group in strides):
            return [self.indices(group) for group in strides]
        return list(dict.fromkeys(map(self.index, strides)))

    def channels(self, in_index: int | Sequence[int]) -> int:
        """Of one level, or of several together."""
        chosen = [in_index] if isinstance(in_index, int) else in_index
        least = 0 if self.cached else -len(self.levels)
        if not all(type(index) is int and least <= index < len(self.levels) for index in chosen):
            raise ValueError(f'the levels are 0 to {len(self.levels) - 1}, not {in_index}')
        return sum(self.levels[index].channels for index in chosen)

    def choose(self, config: dict[str, Any], default: Sequence | None = None) -> dict[str, Any]:
        """`config` with `in_index` in place of `strides`. An `in_index` that it has is kept."""
        config = dict(config)
        strides = config.pop('strides', default)
        if strides is not None and 'in_index' not in config:
            config['in_index'] = self.indices(strides)
        return config

    def choose_groups(self, config: dict[str, Any]) -> dict[str, Any]:
        """As `choose`, for groups of levels, with the `in_channels` of each group."""
        config = self.choose(config)
        if 'in_channels' not in config:
            config['in_channels'] = [self.channels(group) for group in config['in_index']]
        return config


@torch.no_grad()
def describe_levels(backbone: nn.Module, neck: nn.Module | None = None) -> list[Level]:
    """From a `feature_info` in the manner of timm's, or else by running on a blank image."""
    info = None if neck else getattr(backbone, 'feature_info', None)
    if info is not None:
        entries = info.get_dicts() if hasattr(info, 'get_dicts') else info
        return [Level(entry['reduction'], entry['num_chs']) for entry in entries]
    found = torch.zeros(1, 3, PROBE_SIDE, PROBE_SIDE)
    for module in filter(None, (backbone, neck)):
        module.eval()  # mmseg's backbones return None from this
        found = module(found)
    maps = [found] if isinstance(found, Tensor) else found
    if not all(isinstance(level, Tensor) and level.ndim == 4 for level in maps):
        raise ValueError('a backbone must give maps (N, C, h, w)')
    for number, level in enumerate(maps):
        is_average = level is maps[-1] and getattr(backbone, 'pooled_top', False)
        if level.shape[2:] == (1, 1) and not is_average:
            warn_once(NO_MAP.format(number, type(backbone).__name__))
    return [Level(round(PROBE_SIDE / level.shape[-1]), level.shape[1]) for level in maps]


class StoredLevels(ABC):
    """The levels of a batch, each read only when it is asked for."""

    def __getitem__(self, level: int) -> Tensor:
        return self.join([level])

    @abstractmethod
    def join(self, levels: Sequence[int]) -> Tensor:
        """What `concatenate` would give."""

    def cells(self, levels: Sequence[int], pick: Picker) -> Tensor:
        """`cells_of` the joined levels."""
        return cells_of(self.join(levels), pick)


def cells_of(maps: Tensor, pick: Picker) -> Tensor:
    """(N, C, cells, 1) from (N, C, h, w)."""
    rows, columns = pick(len(maps), maps.shape[2:])
    images = torch.arange(len(maps))[:, None, None]
    return maps.permute(0, 2, 3, 1)[images, rows, columns].permute(0, 3, 1, 2)


def join(features: Sequence[Tensor] | StoredLevels, levels: Sequence[int]) -> Tensor:
    """Concatenate some levels (N, C, h, w) at the size of the first."""
    if isinstance(features, StoredLevels):
        return features.join(levels)
    return concatenate([features[level] for level in levels])


def concatenate(levels: Sequence[Tensor]) -> Tensor:
    """(N, C_i, h_i, w_i) to (N, sum of C_i, h_0, w_0)."""
    resized = [resize_scores(level, levels[0].shape[-2:]) for level in levels]
    return torch.cat(resized, 1) if len(levels) > 1 else levels[0]
