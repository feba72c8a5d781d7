"""DINOv2 (Oquab et al., 2023), which reads the files of the Hugging Face hub as they are."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor, nn

from ..common.arithmetic import attend, linear
from ..common.maps import resize_scores
from .pretrained import HARMLESS, refuse_surplus

PATCH, GRID, HEAD_WIDTH = 14, 37, 64
WIDTH_AND_DEPTH = {'small': (384, 12), 'base': (768, 12), 'large': (1024, 24)}
NAMES = {
    **{name: name for name in ('norm1', 'norm2')},
    **{name: f'attention.attention.{name}' for name in ('query', 'key', 'value')},
    **dict(mix='attention.output.dense', widen='mlp.fc1', narrow='mlp.fc2'),
}
REVISIONS = {
    'small': '@ed25f3a31f01632728cabb09d1542f84ab7b0056',
    'base': '@f9e44c814b77203eaa57a6bdbbd535f21ede1415',
}


def _convert_block(weights: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """Takes one block's tensors out of `weights`."""
    scales = [weights.pop(f'{prefix}layer_scale{number}.lambda1') for number in (1, 2)]
    block: dict[str, Tensor] = {}
    for kind in 'weight', 'bias':
        found = {name: weights.pop(f'{prefix}{theirs}.{kind}') for name, theirs in NAMES.items()}
        found['qkv'] = torch.cat([found.pop(name) for name in ('query', 'key', 'value')])
        for name, scale in zip(('mix', 'narrow'), scales):
            found[name] = found[name] * (scale[:, None] if kind == 'weight' else scale)
        block |= {f'{name}.{kind}': value for name, value in found.items()}
    return block


class _Block(nn.Module):
    """The file's layer scales are folded into `mix` and `narrow`."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm1, self.norm2 = nn.LayerNorm(width, eps=1e-6), nn.LayerNorm(width, eps=1e-6)
        self.qkv, self.mix = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.widen, self.narrow = nn.Linear(width, 4 * width), nn.Linear(4 * width, width)
        self.heads = width // HEAD_WIDTH

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Gives `x` (N, tokens, width), and its queries and keys (N, heads, tokens, 64)."""
        qkv = linear(self.qkv, self.norm1(x)).reshape(x.shape[0], -1, 3, self.heads, HEAD_WIDTH)
        query, key, value = qkv.permute(2, 0, 3, 1, 4).unbind()
        x = x + linear(self.mix, attend(query, key, value))  # the sums stay in float32
        return x + linear(self.narrow, linear(self.widen, self.norm2(x), gelu=True)), query, key


@MODELS.register_module()
class DINOv2(BaseModule):
    """Gives the normalised tokens of some blocks, as maps at stride 14.

    Args:
        arch: 'small', 'base' or 'large'.
        out_indices: Those blocks, from 0. None takes the ends of the four quarters. Later blocks
            are left out.
        attention: Before those maps, give one of how much the class token attends to each cell in
            the last block. Its mean is 1.
    """

    when_cached = dict(attention=True)
    tiles_evenly = True  # its cells are its patches, and attention would only mislead a measure
    packs_weights = True  # it multiplies through `arithmetic`

    @staticmethod
    def pretraining(config: dict[str, Any]) -> dict[str, Any]:
        """The `weights` that suit `config`."""
        arch = config.get('arch', 'small')
        return dict(weights=f'hf://facebook/dinov2-{arch}{REVISIONS.get(arch, "")}')

    def __init__(
        self, arch: str = 'small', out_indices: Sequence[int] | None = None, attention: bool = False
    ) -> None:
        super().__init__()
        if arch not in WIDTH_AND_DEPTH:
            raise ValueError(f'arch must be one of {list(WIDTH_AND_DEPTH)}, not {arch!r}')
        width, self.depth = WIDTH_AND_DEPTH[arch]
        quarters = range(self.depth // 4 - 1, self.depth, self.depth // 4)
        self.out_indices = list(quarters if out_indices is None else out_indices)
        rising = [number for number in range(self.depth) if number in self.out_indices]
        if not rising or rising != self.out_indices:
            raise ValueError(f'out_indices must rise, from 0 to {self.depth - 1} at the most')
        self.patches = nn.Conv2d(3, width, PATCH, PATCH)
        self.class_token = nn.Parameter(0.02 * torch.randn(1, 1, width))
        self.positions = nn.Parameter(0.02 * torch.randn(1, width, GRID, GRID))
        self.blocks = nn.ModuleList(_Block(width) for _ in range(self.out_indices[-1] + 1))
        self.norm, self.attention = nn.LayerNorm(width, eps=1e-6), attention
        widths = [1] * attention + [width] * len(self.out_indices)
        self.feature_info = [dict(num_chs=channels, reduction=PATCH) for channels in widths]

    def convert_weights(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        """From the names of `transformers`."""
        left = {name.removeprefix('dinov2.'): value for name, value in weights.items()}
        positions = left.pop('embeddings.position_embeddings')
        if positions.shape[1] != GRID**2 + 1:
            raise ValueError(f'they have {positions.shape[1]} positions, not {GRID**2 + 1}')
        own = {
            'class_token': left.pop('embeddings.cls_token') + positions[:, :1],
            'positions': positions[:, 1:].mT.unflatten(2, (GRID, GRID)),
        }
        for kind in 'weight', 'bias':
            own[f'patches.{kind}'] = left.pop(f'embeddings.patch_embeddings.projection.{kind}')
            own[f'norm.{kind}'] = left.pop(f'layernorm.{kind}')
        for number in range(self.depth):
            block = _convert_block(left, f'encoder.layer.{number}.')
            if number < len(self.blocks):
                own |= {f'blocks.{number}.{name}': value for name, value in block.items()}
        left.pop('embeddings.mask_token', None)  # for pretraining alone
        refuse_surplus(name for name in left if not HARMLESS.search(name))
        return own

    def forward(self, x: Tensor) -> list[Tensor]:
        """`x` is (N, 3, H, W), with ImageNet's usual normalisation."""
        grid = [(side + PATCH // 2) // PATCH for side in x.shape[2:]]
        # Padding to whole patches would shift the maps against the image.
        cells = self.patches(resize_scores(x, [side * PATCH for side in grid]))
        cells = cells + F.interpolate(self.positions, grid, mode='bicubic')
        x = torch.cat(
            [self.class_token.expand(x.shape[0], -1, -1), cells.flatten(2).transpose(1, 2)], 1
        )
        levels = []
        for number, block in enumerate(self.blocks):
            x, query, key = block(x)
            if number in self.out_indices:
                levels.append(self.norm(x[:, 1:]))
        if self.attention:
            logits = (query[:, :, :1].float() * key).sum(3) / HEAD_WIDTH**0.5
            levels.insert(0, logits[:, :, 1:].softmax(2).mean(1)[:, :, None] * (grid[0] * grid[1]))
        shape = x.shape[0], *grid
        return [
            level.reshape(*shape, about['num_chs']).permute(0, 3, 1, 2)
            for level, about in zip(levels, self.feature_info)
        ]
