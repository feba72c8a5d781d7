"""Sets up the process: its allocator, and its group when there are several."""

import ctypes
import os
import subprocess
import sys

import torch
from mmengine.dist import init_dist

from ..errors import UserError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Stop glibc from returning each large tensor to the system, only to fault it in again."""
    mallopt = getattr(ctypes.CDLL(None), 'mallopt', None) if sys.platform == 'linux' else None
    if mallopt:
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it accepts
        mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def start_group(launcher: str) -> None:
    """Join the other ranks: through mmengine on GPUs, and over gloo on CPUs, which it cannot."""
    if launcher == 'none':
        if int(os.environ.get('WORLD_SIZE', 1)) > 1:
            raise UserError('This process is one of several. Add --launcher pytorch.')
        return
    variable, starter = {'pytorch': ('RANK', 'torchrun'), 'slurm': ('SLURM_PROCID', 'srun')}[
        launcher
    ]
    if variable not in os.environ:
        raise UserError(f'--launcher {launcher} needs the process to be started by {starter}.')
    if torch.cuda.is_available():
        # A rank may wait long for another's last shard.
        init_dist(launcher, backend='nccl', timeout=7200)
        return
    if launcher == 'slurm':
        os.environ.update(RANK=os.environ[variable], WORLD_SIZE=os.environ['SLURM_NTASKS'])
        os.environ.setdefault('MASTER_PORT', '29500')
        if 'MASTER_ADDR' not in os.environ:
            command = ['scontrol', 'show', 'hostname', os.environ['SLURM_NODELIST']]
            os.environ['MASTER_ADDR'] = subprocess.check_output(command, text=True).split()[0]
    torch.distributed.init_process_group('gloo')
