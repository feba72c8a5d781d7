"""Gate normalisation and the region smoothness loss, fused into one pass on a CPU."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from . import buffers, cpu, native
from .native import GateProblem, address
from .reference import normalize_reference, smoothness_reference

MODES = 'signed', 'softmax'


def _run(raw: Tensor, mode: str, count: int, pull: float = 0, **tensors: Tensor | None) -> Tensor:
    n, _, _, g, h, w = raw.shape
    out = buffers.empty(raw.shape, raw.dtype)
    problem = GateProblem(
        **{name: address(tensor) for name, tensor in dict(tensors, raw=raw, out=out).items()},
        **dict(n=n, g=g, pixels=h * w, count=count, softmax=mode == 'softmax', smooth_grad=pull),
        **dict(threads=torch.get_num_threads(), vector_bytes=cpu.vector_bytes()),
    )
    native.require('cpu').spn_gates(problem)
    return out


class _GatesFunction(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, raw: Tensor, mode: str, regions: Tensor | None) -> tuple[Tensor, Tensor]:
        raw, ctx.mode, ctx.count, ctx.terms = cpu.planar(raw), mode, 0, 1
        if regions is None:
            ctx.save_for_backward(raw, None, None)
            return _run(raw, mode, 0), raw.new_zeros(())
        n, g = len(raw), raw.shape[3]
        ctx.count = count = max(int(regions.max()) + 1, 0)
        regions = torch.where(regions < 0, count, regions.long()).flatten(1).contiguous()
        sums = buffers.empty((n, 4 * g, count + 1, 4), torch.float64)
        gates = _run(raw, mode, count, regions=regions, sums=sums)
        areas = torch.stack([row.bincount(minlength=count + 1) for row in regions])
        means = sums / areas.clamp(min=1)[:, None, :, None]
        ctx.terms = max(int(areas[:, :count].sum()) * 12 * g, 1)
        squares = sums[:, :, :count, 3].sum() - (sums * means)[:, :, :count, :3].sum()
        ctx.save_for_backward(raw, regions, means.float())
        return gates, (squares.clamp(min=0) / ctx.terms).float()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor, grad_loss: Tensor) -> tuple[Tensor, None, None]:
        raw, regions, means = ctx.saved_tensors
        pull = 2 * float(grad_loss) / ctx.terms
        tensors = dict(grad=cpu.planar(grad), regions=regions, means=means)
        return _run(raw, ctx.mode, ctx.count, pull, **tensors), None, None


def normalize_gates(
    raw: Tensor, mode: str = 'signed', regions: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Turn a network's output into gates that keep the scan stable.

    Args:
        raw: (N, 4, 3, G, H, W).
        mode: 'signed' divides each three by their absolute sum where that exceeds 1. 'softmax'
            takes a softmax over the three and the pixel itself, whose logit is 0.
        regions: (N, H, W) integer superpixel numbers, negative for pixels in none.

    Returns:
        The gates, shaped like `raw`, and the mean squared distance of the gates from their mean
        in each region (0 without `regions`).
    """
    if mode not in MODES:
        raise ValueError(f'mode must be one of {MODES}, not {mode!r}')
    if raw.dim() != 6 or raw.shape[1:3] != (4, 3):
        raise ValueError(f'raw must be (N, 4, 3, G, H, W), not {tuple(raw.shape)}')
    if not raw.is_floating_point():
        raise TypeError(f'raw must be floating point, not {raw.dtype}')
    if regions is not None:
        shape = (raw.shape[0], *raw.shape[4:])
        if regions.shape != shape or regions.device != raw.device or regions.is_floating_point():
            raise ValueError(f'regions must be integers of shape {shape}, on {raw.device}')
        regions = regions.long()
    recorded = torch.compiler.is_compiling() or torch.jit.is_tracing()
    fused = raw.is_cpu and raw.dtype == torch.float32 and not recorded
    if fused and raw.numel() and native.library('cpu'):
        return _GatesFunction.apply(raw, mode, regions)
    gates = normalize_reference(raw, mode)
    return gates, raw.new_zeros(()) if regions is None else smoothness_reference(gates, regions)
