"""Chooses the device, and says why a GPU that is there cannot be used."""

import os
import re
import subprocess
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from mmengine.device import get_device

from ..errors import UserError, warn_once

# torch's CUDA builds, newest first: the oldest driver, and the least and greatest compute
# capability that each serves.
BUILDS = {'cu130': (580, 7.5, float('inf')), 'cu126': (525, 5.0, 9.0)}


@dataclass
class Card:
    name: str
    driver: int
    capability: float | None


def nvidia_card() -> Card | None:
    """The first GPU, as the driver sees it. That works where torch does not."""
    for fields in 'name,driver_version,compute_cap', 'name,driver_version':  # old drivers lack it
        command = ['nvidia-smi', f'--query-gpu={fields}', '--format=csv,noheader']
        try:
            said = subprocess.run(command, capture_output=True, text=True, timeout=30).stdout
        except (OSError, subprocess.TimeoutExpired):
            return None
        if found := re.match(r'(.+?), (\d+)\.[\d.]+(?:, (\d+\.\d+))?', said):
            return Card(found[1], int(found[2]), float(found[3]) if found[3] else None)
    return None


def _remedy(card: Card) -> str:
    capability, own = card.capability, f'cu{torch.version.cuda}'.replace('.', '')
    fitting = {
        name: driver
        for name, (driver, least, most) in BUILDS.items()
        if capability is None or least <= capability <= most
    }
    if not fitting:
        return 'No current build of torch supports this card.'
    name = next((name for name, driver in fitting.items() if card.driver >= driver), None)
    if name is None:
        name = min(fitting, key=fitting.__getitem__)
        return f"Update the driver to {fitting[name]} or later, and use torch's {name} build."
    if name == own:
        return 'This build should fit, so check the driver and what else is using the card.'
    return f"Install torch's {name} build: pytorch.org/get-started has the command."


def _cuda_failure(device: torch.device) -> str | None:
    """What torch says when it cannot compute on `device`."""
    if not (torch.version.cuda or torch.version.hip):
        return 'this build has no CUDA'
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter('always')
        try:
            if torch.cuda.is_available():
                # A card that the build has no code for counts as available, until a kernel runs.
                torch.ones(1, device=device).add(1).item()
                return None
            torch.cuda.init()
            reason: object = 'CUDA is not available'
        except (RuntimeError, AssertionError) as error:
            reason = error if torch.cuda.is_available() or not said else said[0].message
    first_line = str(reason).strip().splitlines()[0].removeprefix('CUDA error: ')
    return first_line.partition(' Please ')[0].rstrip('.')


def why_no_cuda(device: torch.device) -> tuple[str | None, bool]:
    """Why `device` cannot be used, or None if it can; and whether the machine has a GPU at all."""
    failure = _cuda_failure(device)
    if failure is None:
        return None, True
    if os.environ.get('CUDA_VISIBLE_DEVICES') in ('', '-1'):
        return 'CUDA_VISIBLE_DEVICES hides every GPU.', False
    card = nvidia_card()
    if card is None:
        return f'torch {torch.__version__} can use no GPU: {failure}.', torch.cuda.is_available()
    capability = f', compute capability {card.capability}' if card.capability else ''
    return (
        f'torch {torch.__version__} cannot use the {card.name} (driver {card.driver}{capability}): '
        f'{failure}. {_remedy(card)}'
    ), True


def choose_device(name: str | torch.device | None = None) -> torch.device:
    """The device called `name`. Without one, a GPU if it works, and otherwise the CPU."""
    if name is None and get_device() not in ('cpu', 'cuda', 'mps'):  # MPS has no kernel or float64
        return torch.device(get_device())
    try:
        device = torch.device(name or 'cuda')
    except RuntimeError:
        raise UserError(
            f'The device {name} cannot be used: give one such as cpu, cuda or cuda:1.'
        ) from None
    if device.type != 'cuda':
        try:
            torch.empty(1, device=device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            reason = str(error).splitlines()[0][:120]
            raise UserError(f'The device {name} cannot be used: {reason}') from None
        return device
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if 0 < count <= (device.index or 0):
        raise UserError(f'The device {name} cannot be used: torch sees {count} GPU(s), from 0.')
    problem, has_gpu = why_no_cuda(device)
    if problem is None:
        return device
    if name is not None:
        raise UserError(f'The device {name} cannot be used. {problem}')
    if has_gpu:
        warn_once(f'{problem} Going on with the CPU; --device cpu silences this.')
    return torch.device('cpu')


def cpu_capabilities() -> Mapping[str, object]:
    """`torch.cpu.get_capabilities()`, or what a torch from before that function can tell."""
    cpu: Any = torch.cpu
    if hasattr(cpu, 'get_capabilities'):
        return cpu.get_capabilities()
    return dict(avx512_f=cpu._is_avx512_supported(), avx512_bf16=cpu._is_avx512_bf16_supported())


def cpu_has_bfloat16() -> bool:
    """Any other CPU would emulate it, which is slower than float32."""
    return any(map(cpu_capabilities().get, ('avx512_bf16', 'amx_bf16', 'bf16')))


def device_name(device: torch.device) -> str:
    return torch.cuda.get_device_name(device) if device.type == 'cuda' else device.type
