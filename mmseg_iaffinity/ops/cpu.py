"""Calls the CPU kernels. Callers have checked shapes and dtypes."""

import torch
from torch import Tensor

from . import buffers
from .native import ScanProblem, address, require

MERGES = {None: 0, 'mean': 1, 'max': 2}
PORTABLE = False  # the tests set this, to run the build for other processors
PIXELS_FOR_THREADS = 1 << 13  # below this, waking threads costs more than it saves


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
    require('cpu').spn_planar(address(tensor), address(out), len(out), pixels, channels, threads)
    return out


def _problem(x: Tensor, gates: Tensor, merge: str | None) -> ScanProblem:
    (n, c, h, w), g = x.shape, gates.shape[3]
    threads = torch.get_num_threads() if x.numel() >= PIXELS_FOR_THREADS else 1
    # A task stages shared gates once, so split an image only to keep every thread busy.
    chunks = c if g == c else min(c, -(-threads // n))
    sizes = dict(n=n, c=c, g=g, h=h, w=w, item_size=x.element_size(), chunks=chunks)
    return ScanProblem(**sizes, merge=MERGES[merge], threads=threads, portable=PORTABLE)


def _run(problem: ScanProblem, **tensors: Tensor) -> None:
    kernels = require('cpu')
    tensors['workspace'] = buffers.empty([kernels.spn_workspace_bytes(problem)], torch.uint8)
    for name, tensor in tensors.items():
        setattr(problem, name, address(tensor))
    kernels.spn_scan(problem)


def forward(x: Tensor, gates: Tensor, merge: str | None) -> Tensor:
    """(N, C, H, W) and (N, 4, 3, G, H, W) give (N, 4, C, H, W), or (N, C, H, W) if merged."""
    out = buffers.empty(x.shape if merge else (len(x), 4, *x.shape[1:]), x.dtype)
    if x.numel():
        _run(_problem(x, gates, merge), x=planar(x), gates=planar(gates), out=out)
    return out


def backward(x: Tensor, gates: Tensor, grad: Tensor, merge: str | None) -> tuple[Tensor, Tensor]:
    """The gradients of `x` and `gates`, for `grad` shaped like the result of `forward`."""
    if not x.numel():
        return x.new_zeros(x.shape), gates.new_zeros(gates.shape)
    problem = _problem(x, gates, merge)
    partial = problem.g != problem.c and problem.chunks > 1
    grad_x = buffers.empty(x.shape, x.dtype)
    grad_gates = buffers.empty((problem.chunks, *gates.shape) if partial else gates.shape, x.dtype)
    inputs = dict(x=planar(x), gates=planar(gates), grad=planar(grad))
    _run(problem, **inputs, out=grad_x, grad_gates=grad_gates)
    return grad_x, grad_gates.sum(0) if partial else grad_gates
