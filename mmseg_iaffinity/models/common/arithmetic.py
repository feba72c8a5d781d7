"""How a frozen transformer multiplies. Its layers call `linear` and `attend`, which are torch's
own unless `computing_in` says otherwise."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.utils.weak import WeakTensorKeyDictionary

from ...runtime.devices import cpu_capabilities

USUAL_ROWS = 256  # oneDNN lays weights out for inputs of about this many tokens
MOST_LOGITS = 1 << 20  # of attention at a time, so that they stay in the cache
_PACKED_AS: contextvars.ContextVar[torch.dtype | None] = contextvars.ContextVar('', default=None)
_TF32_LOCK = threading.Lock()
# Not on the layers, since oneDNN's tensors can be neither copied nor saved.
_PACKED = WeakTensorKeyDictionary()


def _pack(weight: Tensor) -> Tensor:
    return torch.ops.mkldnn._reorder_linear_weight(weight, USUAL_ROWS)


def _product(x: Tensor, weight: Tensor, bias: Tensor, gelu: bool) -> Tensor:
    activation: tuple = ('gelu', [], 'none') if gelu else ('none', [], '')
    return torch.ops.mkldnn._linear_pointwise(x, weight, bias, *activation)


def _packed(layer: nn.Linear, dtype: torch.dtype) -> Tensor:
    """The layer's weight, packed again only when it has changed."""
    weight = layer.weight
    state = dtype, weight.data_ptr(), 0 if weight.is_inference() else weight._version
    known = _PACKED.get(weight)
    if known is None or known[0] != state:
        known = _PACKED[weight] = state, _pack(weight.detach().to(dtype).contiguous())
    return known[1]


def linear(layer: nn.Module, x: Tensor, gelu: bool = False) -> Tensor:
    """`layer` of `x` (..., C), and then GELU if asked."""
    dtype = _PACKED_AS.get()
    if dtype is None or type(layer) is not nn.Linear:
        return F.gelu(layer(x)) if gelu else layer(x)
    return _product(x.to(dtype), _packed(layer, dtype), layer.bias.to(dtype), gelu)


def attend(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """Attention (N, tokens, heads * width) from three of (N, heads, tokens, width)."""
    if _PACKED_AS.get() != torch.bfloat16:
        return F.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)
    # torch's fused attention gains little from bfloat16, and two plain products do. They round
    # the logits, so take out what all keys share: the softmax ignores it.
    key, query = key - key.mean(2, keepdim=True), query * query.shape[3] ** -0.5
    heads = max(1, MOST_LOGITS // query.shape[2] ** 2)
    groups = zip(*(each.flatten(0, 1).split(heads) for each in (query, key, value)))
    attended = torch.cat([(q @ k.mT).softmax(2) @ v for q, k, v in groups])
    return attended.view(query.shape).transpose(1, 2).flatten(2)


@contextlib.contextmanager
def computing_in(dtype: torch.dtype | None) -> Iterator[None]:
    """In this thread, multiply in `dtype` with packed weights, and so without gradients."""
    token = _PACKED_AS.set(dtype)
    try:
        yield
    finally:
        _PACKED_AS.reset(token)


@contextlib.contextmanager
def without_tf32() -> Iterator[None]:
    """cuDNN rounds float32 to ten bits unless it is told not to. All threads share the switch."""
    with _TF32_LOCK:
        before, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, False
        try:
            yield
        finally:
            torch.backends.cudnn.allow_tf32 = before


@functools.cache
def works(dtype: torch.dtype) -> bool:
    """Whether packed products are right here. Their operators are not torch's public ones."""
    x = torch.arange(64 * 64, device='cpu').sin().view(64, 64).to(dtype)
    wanted = F.gelu(F.linear(x.float(), x.float(), x[0].float()))
    try:
        found = _product(x[None], _pack(x), x[0], True)[0]
        return torch.allclose(found.float(), wanted, rtol=0.02, atol=0.02)
    except (AttributeError, RuntimeError, TypeError):
        return False


def fastest_packing(exact: bool) -> torch.dtype | None:
    """For this CPU, or None for torch's own layers.

    It follows from the processor and not from a timing, so that a run repeats.
    """
    has = cpu_capabilities()
    if not getattr(torch.backends.mkldnn, 'enabled', False):
        return None
    if not exact and (has.get('avx512_bf16') or has.get('amx_bf16')) and works(torch.bfloat16):
        return torch.bfloat16
    # torch's float32 products are MKL's, which uses AVX-512 only on Intel's processors.
    if has.get('avx512_f') and 'AMD' in str(has.get('cpu_name')) and works(torch.float32):
        return torch.float32
    return None
