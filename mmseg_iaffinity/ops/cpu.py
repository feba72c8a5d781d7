"""Calls the CPU kernels. Callers have checked shapes and dtypes."""

import torch
from torch import Tensor

from . import buffers
from .native import ScanProblem, address, require

MERGES = {None: 0, 'mean': 1, 'max': 2}
PORTABLE = False  # the tests set this, to run the build for other processors
PIXELS_FOR_THREADS = 1 << 13  # below this, waking threads costs more than it saves
# The values in a panel of one plane. Columns need more, as their rows are apart in memory.
COLUMN_PANEL, ROW_PANEL = 1 << 16, 1 << 13


def vector_bytes() -> int:
    """The widest vectors to use. As in torch, `ATEN_CPU_CAPABILITY` can narrow them."""
    widths = {'AVX512': 64, 'AVX2': 32}
    return 16 if PORTABLE else widths.get(torch.backends.cpu.get_cpu_capability(), 16)


def planar(tensor: Tensor) -> Tensor:
    """A contiguous version of (N, ..., H, W), made quickly where it is channels-last."""
    tensor = tensor.resolve_neg()
    if tensor.is_contiguous():
        return tensor
    out = buffers.empty(tensor.shape, tensor.dtype)
    if tensor.dtype != torch.float32 or not tensor.movedim((-2, -1), (1, 2)).is_contiguous():
        return out.copy_(tensor)
    pixels = tensor.shape[-2] * tensor.shape[-1]
    channels, threads = tensor[0].numel() // pixels, torch.get_num_threads()
    sizes = len(out), pixels, channels, threads, vector_bytes()
    require('cpu').spn_planar(address(tensor), address(out), *sizes)
    return out


def _panel(steps: int, length: int, most: int) -> int:
    """The lines in a panel of about `most` values: whole cache lines, in panels of like size."""
    panels = -(-steps * length // most)
    return min(steps, -(-steps // (16 * panels)) * 16)


def _panels(height: int, width: int) -> dict[str, int]:
    return dict(
        panel_columns=_panel(width, height, max(COLUMN_PANEL, 64 * height)),
        panel_rows=_panel(height, width, ROW_PANEL),
    )


def marks_shape(x: Tensor) -> tuple[int, int, int]:
    """Of the states where two panels meet, in each direction, for `x` (N, C, H, W)."""
    n, c, h, w = x.shape
    columns, rows = _panels(h, w).values() if x.numel() else (1, 1)
    return n, c, 2 * max(0, (w - 1) // columns * h + (h - 1) // rows * w)


def _problem(x: Tensor, gates: Tensor, merge: str | None) -> ScanProblem:
    (n, c, h, w), g = x.shape, gates.shape[3]
    threads = torch.get_num_threads() if x.numel() >= PIXELS_FOR_THREADS else 1
    # A task stages shared gates once, so split an image only to keep every thread busy.
    chunks = c if g == c else min(c, -(-threads // n))
    sizes = dict(n=n, c=c, g=g, h=h, w=w, item_size=x.element_size(), chunks=chunks)
    machine = dict(threads=threads, vector_bytes=vector_bytes())
    return ScanProblem(**sizes, **machine, **_panels(h, w), merge=MERGES[merge])


def _run(problem: ScanProblem, **tensors: Tensor) -> None:
    kernels = require('cpu')
    for name, tensor in tensors.items():
        setattr(problem, name, address(tensor))
    workspace = buffers.empty([kernels.spn_workspace_bytes(problem)], torch.uint8)
    problem.workspace = address(workspace)
    kernels.spn_scan(problem)


def forward(x: Tensor, gates: Tensor, merge: str | None) -> tuple[Tensor, Tensor]:
    """(N, C, H, W) and (N, 4, 3, G, H, W) give (N, 4, C, H, W), or (N, C, H, W) if merged.

    The second result is the marks, from which `backward` computes each panel's states again.
    """
    out = buffers.empty(x.shape if merge else (len(x), 4, *x.shape[1:]), x.dtype)
    marks = buffers.empty(marks_shape(x), x.dtype)
    if x.numel():
        _run(_problem(x, gates, merge), x=planar(x), gates=planar(gates), out=out, marks=marks)
    return out, marks


def backward(
    x: Tensor, gates: Tensor, marks: Tensor | None, grad: Tensor, merge: str | None
) -> tuple[Tensor, Tensor]:
    """The gradients of `x` and `gates`, for `grad` shaped like the first result of `forward`."""
    if not x.numel():
        return x.new_zeros(x.shape), gates.new_zeros(gates.shape)
    problem, x, gates = _problem(x, gates, merge), planar(x), planar(gates)
    if marks is None:
        marks = forward(x, gates, 'mean')[1] if marks_shape(x)[2] else x.new_empty(0)
    partial = problem.g != problem.c and problem.chunks > 1
    grad_x = buffers.empty(x.shape, x.dtype)
    grad_gates = buffers.empty((problem.chunks, *gates.shape) if partial else gates.shape, x.dtype)
    inputs = dict(x=x, gates=gates, marks=marks.contiguous(), grad=planar(grad))
    _run(problem, **inputs, out=grad_x, grad_gates=grad_gates)
    return grad_x, grad_gates.sum(0) if partial else grad_gates
