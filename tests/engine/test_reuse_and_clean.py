"""Each image is encoded once, and what a run no longer uses can be deleted."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from support import command, refuse, results, scores, succeed, weights

from mmseg_iaffinity import load_model
from mmseg_iaffinity.engine import forecast
from mmseg_iaffinity.formats.stored.shards import ArrayStore
from mmseg_iaffinity.models.networks.encoder import FeatureEncoder
from mmseg_iaffinity.models.rules.superpixels import Felzenszwalb

OTHER = '--cfg-options', 'pairwise.iterations=3'


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / 'run')


def stages(run):
    return {path.name for path in (run / 'stages').iterdir()}


def latest(run, name):
    records = [json.loads(p.read_text()) for p in run.glob(f'stages/{name}-*/stage.json')]
    return max(records, key=lambda record: record['made'])


def listed(data, root, **splits):
    """A copy of `data` with other lists of ids."""
    shutil.copytree(data, root)
    for name, ids in splits.items():
        next(root.rglob(f'{name}.txt')).write_text('\n'.join(ids))
    return '--data-root', root


def ids_of(data, name):
    return next(data.rglob(f'{name}.txt')).read_text().split()


@pytest.mark.slow
def test_only_new_images_are_encoded_and_the_run_equals_a_fresh_one(
    tiny, data, finished, tmp_path, monkeypatch
):
    run, train = tmp_path / 'run', ids_of(data, 'train')
    fewer = listed(data, tmp_path / 'fewer', train=train[:5] + train[11:])
    succeed('train-em', tiny, '--work-dir', run, *fewer)
    calls = []
    for kind, name in (FeatureEncoder, 'predict'), (Felzenszwalb, '__call__'):
        real = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, f=real, k=kind: calls.append(k) or f(*a))
    for trial in 'check_stages', 'rehearse':
        monkeypatch.setattr(f'mmseg_iaffinity.engine.execute.{trial}', lambda *_: None)
    printed = succeed('train-em', tiny, '--work-dir', run)
    assert printed.count('34 of 40 images reused') == 2
    assert calls.count(FeatureEncoder) == calls.count(Felzenszwalb) == 6
    assert scores(run) == scores(finished) and weights(run) == weights(finished)


def test_a_changed_image_and_a_damaged_shard_are_not_reused(tiny, data, run, tmp_path):
    root, train = shutil.copytree(data, tmp_path / 'data'), ids_of(data, 'train')
    changed = next(root.rglob(f'JPEGImages/{train[0]}.*'))
    changed.write_bytes(changed.read_bytes() + b'\0')
    next(run.glob('stages/features-train-*/00001.bin')).write_bytes(b'cut')
    succeed('make-seeds', tiny, '--work-dir', run, '--data-root', root)
    assert latest(run, 'features-train')['reused'] == 31


@pytest.mark.parametrize('option', ['view.size=(96,96)', 'features.model.image_stride=2'])
def test_other_settings_reuse_nothing(tiny, run, option):
    succeed('make-seeds', tiny, '--work-dir', run, '--cfg-options', option)
    assert len(list(run.glob('stages/features-train-*'))) == 2
    assert latest(run, 'features-train')['reused'] == 0


@pytest.mark.slow
def test_levels_are_cached_once_something_reads_them(tiny, finished, tmp_path):
    def sizes():
        (folder,) = run.glob('stages/features-train-*')
        return np.array([level.size for level in ArrayStore(folder).fields(39)])

    run = tmp_path / 'run'
    alone = 'em.affinity=False', 'em.mining=False', 'unary.model.decode_head.strides=[32]'
    succeed('train-em', tiny, '--work-dir', run, '--cfg-options', *alone, 'em.steps=1')
    before = sizes()
    assert load_model(run).segment(np.zeros((40, 50, 3), np.uint8)).shape == (40, 50)
    succeed('train-em', tiny, '--work-dir', run)
    assert 0 < np.count_nonzero(before) < np.count_nonzero(sizes())
    assert weights(run) == weights(finished)


def test_the_arithmetic_is_recorded_and_orphans_nothing(tiny, run):
    path, before = next(run.glob('stages/features-train-*/stage.json')), stages(run)
    path.write_text(json.dumps(json.loads(path.read_text()) | {'arithmetic': 'bfloat16'}))
    printed = succeed('train-em', tiny, '--work-dir', run, '--cfg-options', 'exact=True')
    assert 'were made in bfloat16' in printed and stages(run) == before
    assert results(run)['provenance']['stages'][0]['arithmetic'] == 'bfloat16'


@pytest.mark.slow
def test_the_encoder_is_stored_once_and_each_command_gets_its_model_back(tiny, run, finished):
    succeed('train-em', tiny, '--work-dir', run, *OTHER)
    states = {p: torch.load(p, weights_only=True)['state_dict'] for p in run.rglob('*.pth')}
    holders = [p for p, state in states.items() if any('encoder.' in key for key in state)]
    assert holders == [run / 'model.pth'] and weights(run) != weights(finished)
    succeed('train-em', tiny, '--work-dir', run)
    assert weights(run) == weights(finished)


def test_the_disk_must_have_room_for_the_model(tiny, run, monkeypatch):
    shutil.rmtree(next(run.glob('stages/model-*')))
    usage = shutil.disk_usage(run)._replace(free=(run / 'model.pth').stat().st_size * 3 // 4)
    monkeypatch.setattr(forecast.shutil, 'disk_usage', lambda path: usage)
    assert 'Make room' in refuse('train-em', tiny, '--work-dir', run)


@pytest.mark.slow
def test_clean_deletes_what_the_latest_command_does_not_use(tiny, run, tmp_path):
    first = stages(run)
    succeed('train-em', tiny, '--work-dir', run, *OTHER)
    noted = next(run.glob(f'stages/{min(n for n in first if n.startswith("step2-unary-net"))}'))
    (noted / 'notes.txt').write_text('mine')
    (run / 'stages/mine').mkdir()
    (run / f'stages/linked-{"0" * 16}').symlink_to(tmp_path)
    both = stages(run)
    assert 'Would delete' in succeed('clean', run, '--dry-run') and stages(run) == both
    assert 'notes.txt' in succeed('clean', run)
    used = {f'{s["name"]}-{s["fingerprint"]}' for s in results(run)['provenance']['stages']}
    assert stages(run) == used | {noted.name, 'mine', f'linked-{"0" * 16}'} < both
    assert f'{len(used)} already done' in succeed('train-em', tiny, '--work-dir', run, *OTHER)
    succeed('clean', run, '--features')
    assert used - stages(run) == {name for name in used if name.startswith('features-')} != set()


def test_clean_keeps_an_unfinished_stage_and_reads_older_runs(tiny, run):
    model = next(run.glob('stages/model-*'))
    model.rename(f'{model}.partial')
    before = stages(run)
    assert '0 stage(s)' in succeed('clean', run)
    state = json.loads((run / 'run.json').read_text())
    (run / 'run.json').write_text(json.dumps({k: v for k, v in state.items() if k != 'chain'}))
    assert '0 stage(s)' in succeed('clean', run)
    (run / 'results.json').write_text(json.dumps(results(run) | {'complete': False}))
    assert 'Run its command again' in refuse('clean', run) and stages(run) == before
    assert 'neither a run nor a sweep' in refuse('clean', run / 'stages')


def test_clean_passes_over_the_running_run_of_a_sweep(finished, tmp_path):
    (tmp_path / 'sweep.json').write_text('{"format": 1}')
    busy, idle = (shutil.copytree(finished, tmp_path / f'a/seed{seed}') for seed in (0, 1))
    hold = (
        'import pathlib, sys; from mmseg_iaffinity.engine.folder import exclusive\n'
        'with exclusive(pathlib.Path(sys.argv[1])): print(flush=True); sys.stdin.read()'
    )
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen([sys.executable, '-c', hold, busy], **pipes) as holder:
        holder.stdout.readline()
        status, printed = command('clean', tmp_path, '--features')
    assert status == 2 and f'Another process is using {busy}' in printed
    assert stages(idle) < stages(busy) == stages(finished)
