"""Several processes on one machine, over gloo."""

import os
import shutil
import subprocess
import sys

import pytest
import torch
from support import PAPER_ON_LITE, PROGRAM, results, succeed

from mmseg_iaffinity.engine import context, networks
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.config.settings import Training
from mmseg_iaffinity.engine.training import batches

pytestmark = pytest.mark.slow

needs_linux = pytest.mark.skipif(sys.platform != 'linux', reason='names the loopback interface')


def on_two_ranks(*words):
    torchrun = [sys.executable, '-m', 'torch.distributed.run', '--nproc-per-node=2']
    torchrun += ['--rdzv-backend=c10d', '--rdzv-endpoint=127.0.0.1:0', '--local-addr=127.0.0.1']
    done = subprocess.run(
        [*torchrun, *PROGRAM[1:], *map(str, words), '--launcher', 'pytorch'],
        env={**os.environ, 'GLOO_SOCKET_IFNAME': 'lo'},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs_linux
def test_two_ranks_label_and_score_as_one_process_does(tiny, tmp_path):
    run = tmp_path / 'run'
    words = 'train-em', tiny, '--cfg-options', 'wandb.enabled=True', '--work-dir', run
    printed = on_two_ranks(*words)
    assert printed.count('Results:') == len(list(run.glob('wandb/offline-run-*'))) == 1
    assert not list(run.glob('.rehearsal*'))
    together = results(run)
    assert {stage['processes'] for stage in together['provenance']['stages']} == {2}
    for folder in run.glob('stages/*'):
        if '-net-' not in folder.name:
            shutil.rmtree(folder)
    assert '-net:' not in succeed(*words)
    assert results(run)['metrics'] == together['metrics']
    assert results(run)['energy'] == together['energy']


@needs_linux
def test_two_ranks_train_on_an_odd_batch_as_one_process_does(small, tmp_path):
    """The classifier is compared, as it has no batch statistics. The other networks add SyncBN
    and a batch that leaves one rank without an image."""
    options = [
        'classifier.batch_size=3',
        'classifier.iterations=60000',  # three, at the schedule's scale
        'classifier.model.backbone.dropout=0',
        'confidence.batch_size=1',
        'unary.batch_size=4',
        'unary.model.decode_head.norm_cfg.type=SyncBN',
    ]
    printed = on_two_ranks(
        'train-em', PAPER_ON_LITE, *small, *options, '--work-dir', tmp_path / 'two'
    )
    assert 'confidence.batch_size is 1, so 1 of the 2 processes add nothing' in printed
    succeed('make-seeds', PAPER_ON_LITE, *small, *options, '--work-dir', tmp_path / 'one')
    one, two = (
        torch.load(next(tmp_path.glob(f'{run}/stages/step0-classifier-net-*/weights.pth')))
        for run in ('one', 'two')
    )
    torch.testing.assert_close(two['state_dict'], one['state_dict'], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize('size', [2, 10, 16])
def test_eight_ranks_keep_the_stated_batch(tiny, monkeypatch, size):
    source = batches.Source(context.Context(load_settings(str(tiny))), 'train')
    section = Training({}, size, {})
    whole, images, weights = batches.TrainingBatches(source, 0, section, {})[3]['inputs'], [], []
    for rank in range(8):
        monkeypatch.setattr(batches, 'get_dist_info', lambda rank=rank: (rank, 8))
        part = batches.TrainingBatches(source, 0, section, {})
        inputs = part[3]['inputs']
        images += list(inputs) if part.weight else []
        weights += [part.weight / 8 / len(inputs)] * len(inputs) if part.weight else []
    assert torch.equal(torch.stack(images), whole) and weights == pytest.approx([1 / size] * size)


def test_sync_batch_norm_is_kept_among_gpus_and_passes_the_check(data, monkeypatch):
    dataset = dict(_delete_=True, type='GeneratedCreatures', data_root=str(data))
    run = context.Context(load_settings(PAPER_ON_LITE, {'dataset': dataset}))
    (stage,) = [stage for stage in build_chain(run) if stage.name == 'step1-pairwise-net']

    def refuse_the_cpu(self, x):
        raise ValueError('SyncBatchNorm expected input tensor to be on GPU')

    monkeypatch.setattr(torch.nn.SyncBatchNorm, 'forward', refuse_the_cpu)
    monkeypatch.setattr(networks, 'is_distributed', lambda: True)
    run.device = run.networks.device = torch.device('cuda')
    kinds = {type(module) for module in run.networks.build('pairwise').modules()}
    stage.check()
    assert torch.nn.SyncBatchNorm in kinds
