import os
import subprocess
import sys

import pytest

OURS = 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'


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


@pytest.mark.parametrize(
    'code, given, wanted',
    [
        ('', {}, '2000'),
        ('', {'OMP_WAIT_POLICY': 'ACTIVE'}, 'None'),
        ('', {'GOMP_SPINCOUNT': '5'}, '5'),
        ('sys.modules["torch"] = sys', {}, 'None'),
    ],
)
def test_threads_spin_briefly_unless_the_user_has_chosen_how_they_wait(code, given, wanted):
    code = (
        f'import os, sys, mmseg_iaffinity.runtime.cores as cores\n{code}\n'
        'cores.share_the_machine(); print(os.getenv("GOMP_SPINCOUNT"))'
    )
    env = {key: value for key, value in os.environ.items() if 'OMP_' not in key} | given
    said = subprocess.check_output([sys.executable, '-c', code], env=env, text=True)
    assert said.strip() == wanted
