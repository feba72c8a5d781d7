"""What can be shown of Slurm without it: the script's words, and each task's device and port."""

import os
import subprocess

import pytest
import torch

from mmseg_iaffinity.resources import ROOT
from mmseg_iaffinity.runtime import launch


@pytest.mark.parametrize(('given', 'seen'), [({'PORT': '29511'}, '29511'), ({}, 'unset')])
def test_the_script_hands_its_port_to_the_tasks(tmp_path, given, seen):
    (tmp_path / 'srun').write_text('#!/bin/sh\necho "${MASTER_PORT:-unset}"\n')
    (tmp_path / 'srun').chmod(0o755)
    env = {'PATH': f'{tmp_path}:{os.environ["PATH"]}', **given}
    words = ROOT / 'tools/slurm_train.sh', 'partition', 'job', 'demo'
    assert subprocess.check_output(words, env=env, text=True).strip() == seen


@pytest.fixture
def task(monkeypatch):
    """Starts the third task of a job, which sees `gpus`. Gives what torch was told."""

    def start(gpus, **variables):
        told = {}
        slurm = dict(SLURM_PROCID='2', SLURM_LOCALID='2', SLURM_NTASKS='4', SLURM_JOB_ID='7')
        monkeypatch.setattr(os, 'environ', {**slurm, 'MASTER_ADDR': '127.0.0.1', **variables})
        monkeypatch.setattr(launch, 'choose_device', torch.device)
        monkeypatch.setattr(torch.cuda, 'is_available', lambda: True)
        monkeypatch.setattr(torch.cuda, 'device_count', lambda: gpus)
        monkeypatch.setattr(torch.cuda, 'set_device', lambda device: told.update(gpu=device.index))
        monkeypatch.setattr(
            torch.distributed, 'init_process_group', lambda *_, **__: told.update(os.environ)
        )
        assert launch.start_group('slurm') == torch.device('cuda', told['gpu'])
        return told

    return start


@pytest.mark.parametrize(('gpus', 'own'), [(4, 2), (1, 0)])
def test_a_task_takes_its_own_gpu_also_if_it_is_bound_to_it(task, gpus, own):
    told = task(gpus)
    assert (told['gpu'], told['LOCAL_RANK']) == (own, str(own))
    assert (told['RANK'], told['WORLD_SIZE']) == ('2', '4')


def test_two_jobs_have_two_ports_unless_one_is_given(task):
    assert task(4)['MASTER_PORT'] != task(4, SLURM_JOB_ID='8')['MASTER_PORT']
    assert task(4, MASTER_PORT='29511')['MASTER_PORT'] == '29511'
