"""The scan of a spatial propagation network (Liu et al., 2017): Function, function and Module."""

import functools
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from . import cpu, cuda, native
from .reference import merge_directions, spatial_propagate_reference

DTYPES = torch.float16, torch.bfloat16, torch.float32, torch.float64
NOT_BUILT = (
    'the CPU kernel is not built. To get it, install g++ or clang (on Windows, inside WSL), and '
    'then this package again, with `pip install --no-cache-dir --force-reinstall --no-deps`'
)


def _check(x: Tensor, gates: Tensor, merge: str | None) -> None:
    if not isinstance(x, Tensor) or not isinstance(gates, Tensor):
        raise TypeError(f'x and gates must be tensors, not {type(x)} and {type(gates)}')
    if x.dim() != 4:
        raise ValueError(f'x must be (N, C, H, W), not {tuple(x.shape)}')
    n, c, h, w = x.shape
    if gates.shape != (n, 4, 3, c, h, w) and gates.shape != (n, 4, 3, 1, h, w):
        raise ValueError(
            f'gates must be ({n}, 4, 3, {c} or 1, {h}, {w}) for this x, not {tuple(gates.shape)}'
        )
    if x.dtype not in DTYPES or gates.dtype not in DTYPES:
        raise TypeError(f'x and gates must be floating point, not {x.dtype} and {gates.dtype}')
    if x.layout != torch.strided or gates.layout != torch.strided:
        raise TypeError('x and gates must be dense tensors')
    if x.device != gates.device:
        raise ValueError(f'x is on {x.device} but gates are on {gates.device}')
    if merge not in cpu.MERGES:
        raise ValueError(f"merge must be None, 'mean' or 'max', not {merge!r}")


def _check_raw(x: Tensor, gates: Tensor, merge: str | None, *like_output: Tensor) -> None:
    """The registered ops can be called directly, and the kernels trust their arguments."""
    _check(x, gates, merge)
    if x.dtype not in DTYPES[2:] or any(t.dtype != x.dtype for t in (gates, *like_output)):
        raise TypeError('the kernels take tensors that are all float32 or all float64')
    if x.is_cuda and merge:
        raise ValueError('the CUDA kernel does not merge directions')
    shape = _output_shape(x, merge)
    if any(t.shape != shape or t.device != x.device for t in like_output):
        raise ValueError(f'the states and their gradient must be {shape}, on {x.device}')


def _output_shape(x: Tensor, merge: str | None) -> tuple[int, ...]:
    return tuple(x.shape) if merge else (x.shape[0], 4, *x.shape[1:])


@torch.library.custom_op('iaffinity::scan', mutates_args=(), device_types=('cpu', 'cuda'))
def _scan(x: Tensor, gates: Tensor, merge: str | None) -> Tensor:
    _check_raw(x, gates, merge)
    return cuda.forward(x, gates) if x.is_cuda else cpu.forward(x, gates, merge)[0]


@torch.library.custom_op('iaffinity::marked_scan', mutates_args=(), device_types='cpu')
def _marked_scan(x: Tensor, gates: Tensor, merge: str | None) -> tuple[Tensor, Tensor]:
    """Also gives the marks, which `_scan`'s backward has to find by scanning again."""
    _check_raw(x, gates, merge)
    return cpu.forward(x, gates, merge)


@torch.library.custom_op('iaffinity::planar', mutates_args=(), device_types='cpu')
def _planar(tensor: Tensor) -> Tensor:
    return tensor.clone() if tensor.is_contiguous() else cpu.planar(tensor)


@torch.library.custom_op('iaffinity::scan_backward', mutates_args=(), device_types=('cpu', 'cuda'))
def _scan_backward(
    x: Tensor,
    gates: Tensor,
    states: Tensor | None,
    grad: Tensor,
    merge: str | None,
    marks: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    _check_raw(x, gates, merge, grad, grad if states is None else states)
    if marks is not None and (marks.shape, marks.dtype) != (cpu.marks_shape(x), x.dtype):
        raise ValueError('the marks are not those of this x')
    if not x.is_cuda:
        return cpu.backward(x, gates, marks, grad, merge)
    return cuda.backward(x, gates, cuda.forward(x, gates) if states is None else states, grad)


_scan.register_fake(lambda x, gates, merge: x.new_empty(_output_shape(x, merge)))
_marked_scan.register_fake(
    lambda x, gates, merge: (x.new_empty(_output_shape(x, merge)), x.new_empty(cpu.marks_shape(x)))
)
_planar.register_fake(lambda tensor: tensor.new_empty(tensor.shape))
_scan_backward.register_fake(
    lambda x, gates, *_, **__: (x.new_empty(x.shape), gates.new_empty(gates.shape))
)


class _ScanFunction(torch.autograd.Function):
    """The derivative. It is registered on the op, where torch.compile and export can see it."""

    forward = staticmethod(_scan)  # type: ignore[assignment]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Tensor) -> None:
        x, gates, ctx.merge = inputs
        # The CPU kernel computes the states again, which is faster than reading them.
        ctx.save_for_backward(x, gates, output if x.is_cuda else None)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:  # type: ignore[override]
        grad_x, grad_gates = _scan_backward(*ctx.saved_tensors, grad, ctx.merge)
        return grad_x, grad_gates, None


def _keep_marks(ctx: Any, inputs: tuple, output: tuple[Tensor, Tensor]) -> None:
    x, gates, ctx.merge = inputs
    ctx.mark_non_differentiable(output[1])
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(x, gates, *([output[1]] if output[1].numel() else []))


def _marked_backward(ctx: Any, grad: Tensor | None, _: None) -> tuple[Tensor | None, ...]:
    x, gates, *marks = ctx.saved_tensors
    if grad is None:
        return None, None, None
    return *_scan_backward(x, gates, None, grad, ctx.merge, *marks), None


_scan.register_autograd(_ScanFunction.backward, setup_context=_ScanFunction.setup_context)
_marked_scan.register_autograd(_marked_backward, setup_context=_keep_marks)
_planar.register_autograd(lambda ctx, grad: grad)


@functools.cache
def _warn_once(reason: str) -> None:
    warnings.warn(f'spatial_propagate is using its slow torch fallback: {reason}', stacklevel=4)


def why_no_kernel(device: torch.device) -> str | None:
    """None if a native kernel serves `device`."""
    if device.type == 'cuda':
        return cuda.why_unusable(device)
    if device.type == 'cpu':
        return None if native.library('cpu') else NOT_BUILT
    return None if device.type == 'meta' else f'there is no kernel for {device.type}'


@torch.compiler.assume_constant_result
def has_kernel(device: torch.device) -> bool:
    """Whether a native kernel serves `device`. Warns once where none does."""
    if reason := why_no_kernel(device):
        _warn_once(reason)
    return reason is None


def spatial_propagate(x: Tensor, gates: Tensor, merge: str | None = None) -> Tensor:
    """Propagate `x` left to right, right to left, top to bottom and bottom to top.

    Along the scan `t` and across it `i` (the row or column index in the image),

        h[i,t] = (1 - g0 - g1 - g2) x[i,t] + g0 h[i-1,t-1] + g1 h[i,t-1] + g2 h[i+1,t-1]

    with the gates read at (i, t). A gate whose neighbour is outside the image counts as zero,
    so the first line is copied. Gates are not normalised here: see `normalize_gates`.

    Args:
        x: (N, C, H, W).
        gates: (N, 4, 3, G, H, W), with G = C, or G = 1 to share them among the channels.
        merge: 'mean' or 'max' reduces the four directions; the CPU kernel never stores them.

    Returns:
        (N, 4, C, H, W), or (N, C, H, W) if merged, in the promoted dtype of the inputs.
        Half-precision inputs are accumulated in float32.
    """
    _check(x, gates, merge)
    dtype = torch.promote_types(x.dtype, gates.dtype)
    wide = torch.promote_types(dtype, torch.float32)
    x, gates = x.to(wide), gates.to(wide)
    if not has_kernel(x.device):
        out = merge_directions(spatial_propagate_reference(x, gates), merge)
    elif x.is_cuda:
        out = merge_directions(_scan(x, gates, None), merge)
    elif x.is_cpu and torch.is_grad_enabled() and (x.requires_grad or gates.requires_grad):
        # Backward is given the copies, so that other layouts are transposed only once.
        x, gates = (tensor if tensor.is_contiguous() else _planar(tensor) for tensor in (x, gates))
        out = _marked_scan(x, gates, merge)[0]
    else:
        out = _scan(x, gates, merge)
    return out.to(dtype)


class SpatialPropagation(nn.Module):
    """`spatial_propagate` as a layer without parameters.

    Args:
        merge: None, 'mean' or 'max'.
        passes: How often to scan with the same gates. More than one needs `merge`.
    """

    def __init__(self, merge: str | None = None, passes: int = 1) -> None:
        super().__init__()
        if merge not in cpu.MERGES:
            raise ValueError(f"merge must be None, 'mean' or 'max', not {merge!r}")
        if not isinstance(passes, int) or passes < 1 or (passes > 1 and merge is None):
            raise ValueError(f'passes must be 1, or more with a merge, not {passes!r}')
        self.merge, self.passes = merge, passes

    def forward(self, x: Tensor, gates: Tensor) -> Tensor:
        """`x` (N, C, H, W) and `gates` (N, 4, 3, G, H, W), as for `spatial_propagate`."""
        for _ in range(self.passes):
            x = spatial_propagate(x, gates, self.merge)
        return x

    def extra_repr(self) -> str:
        return f'merge={self.merge!r}, passes={self.passes}'
