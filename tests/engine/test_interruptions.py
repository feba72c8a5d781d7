import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import (
    PROGRAM,
    command,
    refuse,
    results,
    succeed,
    wandb_history,
    wandb_records,
    weights,
)

from mmseg_iaffinity.engine.folder import RunFolder
from mmseg_iaffinity.engine.training import runner


@pytest.mark.slow
def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(tiny, finished, tmp_path):
    run, rng = tmp_path / 'run', random.Random(0)
    words = [
        'train-em',
        tiny,
        '--work-dir',
        run,
        '--cfg-options',
        'checkpoint_seconds=0',
        'wandb.enabled=True',
    ]
    moments = 'features-train', 'step1-unary-net', 'step1-pairwise-score'
    for stage, kind in zip(moments, [signal.SIGKILL, signal.SIGKILL, signal.SIGINT]):
        process = subprocess.Popen(
            [*PROGRAM, *words],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            while not any(run.glob(f'stages/{stage}-*')):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.3))
            os.killpg(process.pid, kind)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
        assert (
            process.returncode == (130 if kind == signal.SIGINT else -9)
            and b'Traceback' not in errors
        )
    succeed(*words)
    assert results(run)['metrics'] == results(finished)['metrics']
    assert weights(run) == weights(finished)
    assert len({r.run.run_id for r in wandb_records(run) if r.HasField('run')}) == 1
    history = wandb_history(run)
    assert {h['unary/iteration'] for h in history if 'unary/loss' in h} == {*range(1, 81)}
    assert {h['em_step'] for h in history if 'val/pairwise/miou' in h} == {1, 2}
    assert not [*run.glob('stages/*.partial'), *run.glob('stages/*/.*')]


@pytest.mark.slow
def test_a_full_disk_loses_nothing_and_training_goes_on_from_its_checkpoint(
    tiny, finished, tmp_path, monkeypatch
):
    run = shutil.copytree(
        finished, tmp_path / 'run', ignore=shutil.ignore_patterns('step2-*', 'model-*')
    )
    words = 'train-em', tiny, '--work-dir', run, '--cfg-options', 'checkpoint_seconds=0'
    seen, real_seed, real_sync = [], runner.seed_torch, os.fsync

    def sync(file):
        if len(seen) == 6:
            raise OSError(errno.ENOSPC, 'No space left on device')
        real_sync(file)

    monkeypatch.setattr(runner, 'seed_torch', lambda seed: (seen.append(seed), real_seed(seed)))
    with monkeypatch.context() as patch:
        patch.setattr(os, 'fsync', sync)
        status, printed = command(*words)
    assert status == 1 and 'The disk is full' in printed
    succeed(*words)
    assert seen[6] == seen[5] and len(seen) == 40 + 12 + 8 + 1  # one iteration is done twice
    assert weights(run) == weights(finished)


def test_a_run_that_will_not_fit_does_not_start(tiny, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, 'disk_usage', lambda path: usage)
    assert '1 MB free' in refuse('train-em', tiny, '--work-dir', tmp_path / 'run')
    assert not (tmp_path / 'run').exists()


def test_a_second_process_is_refused(tiny, finished):
    hold = (
        'import pathlib, sys; from mmseg_iaffinity.engine.folder import exclusive\n'
        'with exclusive(pathlib.Path(sys.argv[1])): print(flush=True); sys.stdin.read()'
    )
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen([sys.executable, '-c', hold, finished], **pipes) as other:
        other.stdout.readline()
        assert 'Another process is using' in refuse('train-em', tiny, '--work-dir', finished)


def test_threads_take_turns_on_the_state_of_a_run(tmp_path):
    folder = RunFolder(tmp_path)

    def change(number):
        with folder.changing() as state:
            state[f'key{number}'] = number

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(change, range(100)))
    assert RunFolder(tmp_path).state == folder.state and len(folder.state) == 102
