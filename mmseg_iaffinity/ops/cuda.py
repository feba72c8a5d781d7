"""Calls the GPU kernel, and checks it on each GPU before trusting it."""

import functools

import torch
from torch import Tensor

from .native import CudaProblem, address, library, require
from .reference import spatial_propagate_reference


def _launch(x: Tensor, gates: Tensor, **others: Tensor) -> None:
    if not x.numel():
        return
    kernel, (n, c, h, w) = require('cuda'), x.shape
    # Stream order keeps these temporaries valid until the kernel has read them.
    tensors = {name: t.contiguous() for name, t in dict(others, x=x, gates=gates).items()}
    sizes = dict(n=n, c=c, g=gates.shape[3], h=h, w=w, item_size=x.element_size())
    problem = CudaProblem(**sizes, **{name: address(t) for name, t in tensors.items()})
    size = kernel.spn_cuda_plan(problem)
    workspace = x.new_empty(size, dtype=torch.uint8) if size else None
    problem.workspace = address(workspace)
    with torch.cuda.device(x.device):
        stream = torch.cuda.current_stream().cuda_stream
        error = kernel.spn_cuda_launch(problem, x.device.index, stream)
    if error:
        raise RuntimeError(f'the CUDA scan did not launch: {error.decode()}')


def forward(x: Tensor, gates: Tensor) -> Tensor:
    """(N, C, H, W) and (N, 4, 3, G, H, W) give (N, 4, C, H, W)."""
    out = x.new_empty(len(x), 4, *x.shape[1:])
    _launch(x, gates, out=out)
    return out


def backward(x: Tensor, gates: Tensor, states: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    """The gradients of `x` and `gates`; `states` and `grad` are (N, 4, C, H, W)."""
    grad_x, grad_gates = x.new_zeros(x.shape), gates.new_zeros(gates.shape)
    _launch(x, gates, states=states, grad=grad, out=grad_x, grad_gates=grad_gates)
    return grad_x, grad_gates


def agrees_with_reference(device: torch.device) -> bool:
    """Run both passes on `device`, with both kinds of gates and a line too long for a block."""
    generator = torch.Generator().manual_seed(0)
    for g, h, w in (3, 19, 37), (1, 37, 19), (3, 2, 2100):
        # Inference mode and no_grad are undone here, as the first use may be under either.
        with torch.inference_mode(False), torch.enable_grad():
            shapes = (2, 3, h, w), (2, 4, 3, g, h, w), (2, 4, 3, h, w)
            x, gates, grad = (
                torch.rand(shape, generator=generator, dtype=torch.float32, device='cpu') / 3
                for shape in shapes
            )
            states = spatial_propagate_reference(x.requires_grad_(), gates.requires_grad_())
            expected = states, *torch.autograd.grad(states, (x, gates), grad)
        x, gates, grad = (tensor.detach().to(device) for tensor in (x, gates, grad))
        states = forward(x, gates)
        found = states, *backward(x, gates, states, grad)
        if not all(torch.allclose(a.cpu(), b, 1e-3, 1e-4) for a, b in zip(found, expected)):
            return False
    return True


@functools.cache
def why_unusable(device: torch.device) -> str | None:
    """None if the kernel can serve `device`."""
    if library('cuda') is None:
        major = (torch.version.cuda or '').partition('.')[0]
        nvcc = f"CUDA {major}'s nvcc on the PATH" if major else 'nvcc on the PATH'
        remedy = 'IAFFINITY_FETCH_NVCC=1 before pip install' if major == '13' else nvcc
        return f'the CUDA kernel is not built (install again, with {remedy})'
    if torch.version.hip or torch.cuda.get_device_capability(device) < (6, 0):
        return 'the CUDA kernel needs an NVIDIA GPU of compute capability 6.0 or more'
    try:
        agrees = agrees_with_reference(device)
    except RuntimeError as error:
        return f'the CUDA kernel failed its self-check ({error})'
    return None if agrees else 'the CUDA kernel disagrees with the reference on this GPU'
