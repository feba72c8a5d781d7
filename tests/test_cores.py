import ctypes
import os
import subprocess
import sys
import threading
import time

import pytest
import torch

from mmseg_iaffinity.runtime import cores as cores_module
from mmseg_iaffinity.runtime.cores import busy_seconds, short_spins, usable_cores

OURS = 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'


@pytest.mark.parametrize(
    'files, cores',
    [
        ({'cpu.max': 'max 100000'}, 16),
        ({'cpu.max': '150000 100000'}, 2),
        ({'a/b/cpu.max': 'max 100000', 'a/cpu.max': '300000 100000'}, 3),
        ({'cpu/cpu.cfs_quota_us': '400000\n', 'cpu/cpu.cfs_period_us': '100000\n'}, 4),
        ({'cpu/cpu.cfs_quota_us': '-1', 'cpu/cpu.cfs_period_us': '100000'}, 16),
    ],
)
def test_quotas_and_affinity_bound_the_cores(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, 'sched_getaffinity', lambda _: range(16))
    for name, text in (files | {'own': '0::/a/b\n'}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path, tmp_path / 'own') == cores


@pytest.mark.parametrize(
    'code, given, wanted',
    [
        ("main(['compare', 'a', 'b'])", {}, '1'),
        ("main(['compare', 'a', 'b'])", {'OMP_NUM_THREADS': '3'}, '3'),
        ('import mmseg_iaffinity.runtime.cores', {}, 'None'),
    ],
)
def test_only_commands_limit_the_threads(code, given, wanted):
    machine = 'os.cpu_count = lambda: 8; os.sched_getaffinity = lambda _: [0]'
    code = f'from mmseg_iaffinity.cli import main, os; {machine}; {code}'
    code += f'; print(os.getenv({OURS[0]!r}))'
    env = {key: value for key, value in os.environ.items() if key not in OURS} | given
    said = subprocess.run([sys.executable, '-c', code], env=env, capture_output=True, text=True)
    assert said.stdout.strip() == wanted


def test_busy_time_is_that_of_our_own_processors(tmp_path):
    (stat := tmp_path / 'stat').write_text(
        'cpu  900 0 900 900\ncpu0 10 20 30 4000 50\ncpu1 700 0 0 0 0\ncpu10 1 2 3 4\nintr 5\n'
    )
    assert busy_seconds({0, 10}, stat) == 66 / os.sysconf('SC_CLK_TCK')


def threads_in(code, **given):
    """The names of the threads while a command would run, after `code`."""
    code = (
        f'import threading, mmseg_iaffinity.runtime.cores as cores\n{code}\n'
        'with cores.share_the_machine(): print([t.name for t in threading.enumerate()])'
    )
    env = {key: value for key, value in os.environ.items() if 'OMP_' not in key} | given
    return subprocess.check_output([sys.executable, '-c', code], env=env, text=True)


def test_a_command_gives_way_unless_the_user_has_chosen_how_to_wait():
    assert 'give-way' in threads_in('')
    assert 'give-way' not in threads_in('', OMP_WAIT_POLICY='ACTIVE')
    assert 'give-way' not in threads_in('', GOMP_SPINCOUNT='5')
    assert 'give-way' not in threads_in('import sys; sys.modules["torch"] = sys')


def test_spins_are_short_only_while_other_programs_take_our_cores(monkeypatch):
    seen = []

    def loads(_):
        for load in 0.1, 0.9, 1.0, 0.1, 0.0:
            yield load
            seen.append(any(t.name == 'sleeping-team' for t in threading.enumerate()))

    monkeypatch.setattr(cores_module, '_loads', loads)
    monkeypatch.setattr(os, 'sched_getaffinity', lambda _: {0, 1})
    for threads, wanted in (2, [False, True, True, False, False]), (1, [False] * 5):
        monkeypatch.setattr(torch, 'get_num_threads', lambda threads=threads: threads)
        seen.clear()
        cores_module._give_way(threading.Event())
        assert seen == wanted


def test_the_sleeping_team_outnumbers_the_processors_and_ends():
    if not hasattr(ctypes.CDLL(None), 'GOMP_parallel'):
        pytest.skip('torch does not use GNU OpenMP here')

    def comes_true(condition):
        return any(condition() or time.sleep(0.05) for _ in range(600))

    before = set(os.listdir('/proc/self/task'))
    with short_spins():
        cpus = len(os.sched_getaffinity(0))
        assert comes_true(lambda: len(set(os.listdir('/proc/self/task')) - before) > cpus)
    assert comes_true(lambda: set(os.listdir('/proc/self/task')) <= before)
