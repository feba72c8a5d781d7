"""Training in mixed precision on a CPU, which mmengine's wrapper refuses."""

import contextlib
from collections.abc import Iterator

import torch
from mmengine.optim import OptimWrapper
from mmseg.registry import OPTIM_WRAPPERS
from torch import nn


@OPTIM_WRAPPERS.register_module()
class CPUAmpOptimWrapper(OptimWrapper):
    """bfloat16 has the range of float32, so the loss needs no scaling."""

    @contextlib.contextmanager
    def optim_context(self, model: nn.Module) -> Iterator[None]:
        with super().optim_context(model), torch.autocast('cpu', torch.bfloat16):
            yield


def cpu_has_bfloat16() -> bool:
    """Any other CPU would emulate it, which is slower than float32."""
    # Older versions of torch cannot tell.
    found: dict[str, object] = getattr(torch.cpu, 'get_capabilities', dict)()
    return any(found.get(name) for name in ('avx512_bf16', 'amx_bf16', 'bf16'))


def wrapper_for(device: torch.device) -> str:
    return CPUAmpOptimWrapper.__name__ if device.type == 'cpu' else 'AmpOptimWrapper'
