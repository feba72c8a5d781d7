"""What we can try of Windows, macOS and a machine with no compiler, while on Linux."""

import subprocess
import sys

import pytest
import torch
from support import scores

from mmseg_iaffinity.runtime.devices import choose_device

# Libraries keep what they need on Linux. Only our own modules get the poorer `os` and the rest.
WITHOUT_POSIX = """
import builtins, sys, types

LACKING = {
    'os': 'sysconf pread preadv sched_getaffinity fork killpg setsid uname getuid RTLD_GLOBAL '
    'posix_fadvise O_DIRECTORY register_at_fork',
    'mmap': 'MAP_PRIVATE MAP_ANONYMOUS MADV_HUGEPAGE PROT_READ PROT_WRITE',
    'signal': 'SIGKILL SIGHUP SIGUSR1 SIGPIPE SIGALRM pthread_sigmask',
}
usual = builtins.__import__

def poorer(name, globals=None, *args, **kwargs):
    ours = (globals or {}).get('__name__', '').startswith('mmseg_iaffinity')
    if ours and name in ('fcntl', 'resource', 'pwd', 'grp', 'termios'):
        raise ModuleNotFoundError(name)
    module = usual(name, globals, *args, **kwargs)
    if ours and name in LACKING:
        kept = {k: v for k, v in vars(module).items() if k not in LACKING[name].split()}
        return types.SimpleNamespace(**kept)
    return module

builtins.__import__ = poorer
from mmseg_iaffinity.cli import main
from mmseg_iaffinity.ops import native
native.library = lambda name: None
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_step_trains_without_posix_and_without_the_kernel(tiny, finished, tmp_path):
    words = 'train-em', tiny, '--work-dir', tmp_path, '--cfg-options', 'em.steps=1'
    done = subprocess.run([sys.executable, '-c', WITHOUT_POSIX, *words], capture_output=True)
    said = (done.stdout + done.stderr).decode()
    assert done.returncode == 0 and said.count('the CPU kernel is not built') == 1, said
    assert scores(tmp_path)[1, 'pairwise'] == pytest.approx(scores(finished)[1, 'pairwise'], abs=1)


def test_a_mac_gets_the_cpu(monkeypatch):
    monkeypatch.setattr('mmengine.device.utils.DEVICE', 'mps')
    monkeypatch.setattr(torch.backends.mps, 'is_available', lambda: True)
    assert choose_device(None).type == 'cpu'
