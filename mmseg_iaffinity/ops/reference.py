"""The ops in plain torch: their specification, and the fallback where there is no kernel."""

import torch
import torch.nn.functional as F
from torch import Tensor


def _scan(x: Tensor, gates: Tensor) -> Tensor:
    """Scan `x` (T, N, C, L) along T, with `gates` (T, 3, N, G, L)."""
    i = torch.arange(x.shape[-1], device=x.device)
    inside = torch.stack([i > 0, i >= 0, i < len(i) - 1])[:, None, None]
    gates = torch.where(inside, gates, 0).contiguous()
    own = ((1 - gates.sum(1)) * x).contiguous()
    lines = [x[0]]
    for line, (g0, g1, g2) in zip(own.unbind()[1:], gates.unbind()[1:]):
        before = F.pad(lines[-1], (1, 1))
        lines.append(line + g0 * before[..., :-2] + g1 * lines[-1] + g2 * before[..., 2:])
    # The empty sum keeps the gates in the graph when there is only one line.
    return torch.stack(lines) + gates[:0].sum()


def spatial_propagate_reference(x: Tensor, gates: Tensor) -> Tensor:
    """`spatial_propagate` as a loop: (N, C, H, W) and (N, 4, 3, G, H, W) give (N, 4, C, H, W)."""
    if x.numel() == 0:
        return torch.stack([x] * 4, 1) + gates.sum()
    outputs = []
    for direction, g in enumerate(gates.unbind(1)):
        axis, backwards = -1 if direction < 2 else -2, direction % 2
        lines, g = x.movedim(axis, 0), g.transpose(0, 1).movedim(axis, 0)
        h = _scan(lines.flip(0), g.flip(0)).flip(0) if backwards else _scan(lines, g)
        outputs.append(h.movedim(0, axis))
    return torch.stack(outputs, 1)


def merge_directions(states: Tensor, merge: str | None) -> Tensor:
    """Reduce (N, 4, C, H, W) to (N, C, H, W), unless `merge` is None."""
    if merge is None:
        return states
    return states.amax(1) if merge == 'max' else states.mean(1)


def normalize_reference(raw: Tensor, mode: str) -> Tensor:
    """Gates (N, 4, 3, G, H, W) from raw values of the same shape."""
    if mode == 'softmax':
        return torch.cat([raw, torch.zeros_like(raw[:, :, :1])], 2).softmax(2)[:, :, :3]
    return raw / raw.abs().sum(2, keepdim=True).clamp(min=1)


def smoothness_reference(gates: Tensor, regions: Tensor) -> Tensor:
    """Mean squared distance of `gates` (N, 4, 3, G, H, W) from their means in `regions` (N, H, W).

    Pixels whose region is negative are left out.
    """
    values = gates.flatten(4).flatten(1, 3).to(torch.promote_types(gates.dtype, torch.float32))
    index = (regions.flatten(1).long() + 1).clamp(min=0)[:, None]
    slots = int(index.max()) + 1 if index.numel() else 1
    inside = (index > 0).to(values.dtype)
    areas = values.new_zeros(len(values), 1, slots).scatter_add(2, index, inside)
    index = index.expand_as(values)
    sums = values.new_zeros(*values.shape[:2], slots).scatter_add(2, index, values)
    distance = (values - (sums / areas.clamp(min=1)).gather(2, index)) * inside
    return distance.square().sum() / (inside.sum() * values.shape[1]).clamp(min=1)
