"""Sets up the process: its allocator, its device, and its group when there are several."""

import ctypes
import os
import subprocess
import sys
from datetime import timedelta

import torch
from loky import cpu_count

from ..errors import UserError
from .devices import choose_device

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
FIRST_PORT, PORTS = 20000, 10000  # below those that the system hands out


def keep_freed_memory() -> None:
    """Stop glibc from returning each large tensor to the system, only to fault it in again."""
    mallopt = getattr(ctypes.CDLL(None), 'mallopt', None) if sys.platform == 'linux' else None
    if mallopt:
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it accepts
        mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def _device_of_rank(launcher: str, name: str | None) -> torch.device:
    if name and name.startswith('cuda:'):
        raise UserError(f'With --launcher each process takes its own GPU, so drop --device {name}.')
    local = os.environ.get('SLURM_LOCALID' if launcher == 'slurm' else 'LOCAL_RANK', '0')
    if name in (None, 'cuda') and torch.cuda.is_available():
        # A task that Slurm has bound to its own GPU sees that one alone, as number 0.
        bound = launcher == 'slurm' and torch.cuda.device_count() == 1
        return choose_device(f'cuda:{0 if bound else local}')
    return choose_device(name)


def _as_torchrun(device: torch.device) -> None:
    """Sets torchrun's variables from Slurm's. mmengine would take a task's number for its GPU's."""
    env = os.environ
    env.update(RANK=env['SLURM_PROCID'], WORLD_SIZE=env['SLURM_NTASKS'])
    env['LOCAL_RANK'] = (
        str(device.index) if device.type == 'cuda' else env.get('SLURM_LOCALID', '0')
    )
    # Each job has its own port, so that two may share a node.
    env.setdefault('MASTER_PORT', str(FIRST_PORT + int(env.get('SLURM_JOB_ID', 0)) % PORTS))
    if 'MASTER_ADDR' not in env:
        command = ['scontrol', 'show', 'hostname', env['SLURM_NODELIST']]
        env['MASTER_ADDR'] = subprocess.check_output(command, text=True).split()[0]


def start_group(launcher: str, device_name: str | None = None) -> torch.device:
    """Choose this process's device, and join the other ranks if there are any."""
    if launcher == 'none':
        if int(os.environ.get('WORLD_SIZE', 1)) > 1:
            raise UserError('This process is one of several. Add --launcher pytorch.')
        device = choose_device(device_name)
        if device.type == 'cuda' and device.index is not None:
            torch.cuda.set_device(device)
        return device
    variable, starter = {'pytorch': ('RANK', 'torchrun'), 'slurm': ('SLURM_PROCID', 'srun')}[
        launcher
    ]
    if variable not in os.environ:
        raise UserError(f'--launcher {launcher} needs the process to be started by {starter}.')
    device = _device_of_rank(launcher, device_name)
    if launcher == 'slurm':
        _as_torchrun(device)
    if device.type == 'cuda':
        torch.cuda.set_device(device)
        # A rank may wait long for another's last shard.
        torch.distributed.init_process_group('nccl', timeout=timedelta(hours=2))
    else:
        torch.distributed.init_process_group('gloo')
    return device


def spare_cores() -> int:
    """The cores for this process's work on the CPU, while a GPU has none."""
    ranks = os.environ.get('LOCAL_WORLD_SIZE')
    if ranks is None:
        return torch.get_num_threads()
    # torchrun tells every rank to use one thread.
    return max(torch.get_num_threads(), cpu_count() // int(ranks))
