"""Large CPU tensors whose memory is used again once they are freed.

The C library returns big blocks to the system at once, and faulting their pages back in costs
several times more than the scan itself.
"""

import collections
import contextlib
import math
import mmap
import os
import weakref
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

SMALLEST = 128 << 10  # below this, malloc keeps its memory anyway
MOST_IDLE_BYTES = 1 << 30
if hasattr(os, 'sysconf'):
    MOST_IDLE_BYTES = min(4 << 30, os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') // 8)

# Oldest first. Only single deque operations touch it: they are atomic, and a lock could
# deadlock when the garbage collector frees a tensor while it is held.
_idle: collections.deque[mmap.mmap] = collections.deque()


def empty_cache() -> None:
    """Give back the memory that the CPU ops keep for reuse."""
    _idle.clear()


def _release(block: mmap.mmap) -> None:
    _idle.append(block)
    with contextlib.suppress(IndexError):
        while sum(map(len, _idle.copy())) > MOST_IDLE_BYTES:
            _idle.popleft()


def _acquire(size: int) -> mmap.mmap:
    for block in sorted(reversed(_idle.copy()), key=len):
        if size <= len(block) <= 2 * size:
            with contextlib.suppress(ValueError):  # another thread took it
                _idle.remove(block)
                return block
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)  # private, so a fork has its own
    except OSError as error:
        raise MemoryError(f'cannot allocate {size:,} bytes') from error
    with contextlib.suppress(AttributeError, OSError):  # only Linux has huge pages
        block.madvise(mmap.MADV_HUGEPAGE)
    return block


def empty(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """Like `torch.empty`, for uint8, float32 and float64."""
    size = math.prod(shape) * dtype.itemsize
    if size < SMALLEST:
        return torch.empty(tuple(shape), dtype=dtype, device='cpu')
    block = _acquire(size)
    array: np.ndarray = np.ndarray(shape, str(dtype).removeprefix('torch.'), buffer=block)
    # The tensor's storage owns `array`, so this runs when the last view of it is gone.
    weakref.finalize(array, _release, block)
    return torch.from_numpy(array)
