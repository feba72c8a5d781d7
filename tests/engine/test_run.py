"""What a run promises, shown on a tiny one."""

import json
import shutil

import numpy as np
import pytest
import torch
from PIL import Image
from support import command, logged, refuse, results, scores, succeed, weights

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.stages.energy import energy_terms
from mmseg_iaffinity.formats.stored.shards import ArrayStore
from mmseg_iaffinity.models.networks import pairwise


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / 'moved')


def stage_names(run):
    return [stage['name'] for stage in results(run)['provenance']['stages']]


def test_results_have_the_fixed_layout(finished, data):
    found = results(finished)
    assert (found['format'], found['complete']) == (1, True)
    each_step = [
        ('unary', 'train'),
        ('unary', 'val'),
        ('mined', 'train'),
        ('pairwise', 'train'),
        ('pairwise', 'val'),
    ]
    expected = [(0, 'seeds', 'train'), *((step, *rest) for step in (1, 2) for rest in each_step)]
    assert [(row['step'], row['stage'], row['split']) for row in found['metrics']] == expected
    assert {(row['split'], row['images']) for row in found['metrics']} == {
        ('train', 40),
        ('val', 8),
    }
    assert found['provenance']['config']['dataset']['data_root'] == '<DATA_ROOT>'
    assert str(data.parents[1]) not in json.dumps(found)


@pytest.mark.slow
def test_the_same_random_seed_gives_the_same_run_and_another_does_not(tiny, finished, tmp_path):
    succeed('train-em', tiny, '--work-dir', tmp_path / 'run')
    assert results(tmp_path / 'run')['metrics'] == results(finished)['metrics']
    printed = succeed('train-em', tiny, '--work-dir', tmp_path / 'run', '--seed', 1)
    assert 'seed (0 -> 1) changed' in printed and 'features-train:' not in printed
    assert weights(tmp_path / 'run') != weights(finished)


@pytest.mark.slow
def test_the_per_step_tools_add_up_to_train_em(tiny, finished, tmp_path):
    words = tiny, '--work-dir', tmp_path / 'run'
    assert 'iaffinity make-seeds' in refuse('train-unary', *words, '--step', 1)
    assert not (tmp_path / 'run').exists()
    succeed('make-seeds', *words)
    assert 'iaffinity train-unary --step 1' in refuse('propagate', *words, '--step', 2)
    assert 'from 1 to 2' in refuse('propagate', *words, '--step', 3)
    assert not results(tmp_path / 'run')['complete']
    for step in 1, 2:
        for tool in 'train-unary', 'mine-regions', 'train-pairwise', 'propagate':
            succeed(tool, *words, '--step', step)
    assert results(tmp_path / 'run')['metrics'] == results(finished)['metrics']
    assert results(tmp_path / 'run')['complete'] and weights(tmp_path / 'run') == weights(finished)


@pytest.mark.slow
def test_true_masks_and_val_tags_never_reach_training(tiny, finished, data, tmp_path):
    root = shutil.copytree(data, tmp_path / 'data')
    for path in root.glob('Annotations/val_*'):
        path.unlink()
    run = shutil.copytree(finished, tmp_path / 'rescored')
    for folder in run.glob('stages/*-score-*'):
        shutil.rmtree(folder)
    succeed('train-em', tiny, '--work-dir', run, '--data-root', root)
    assert scores(run) == scores(finished)
    shutil.rmtree(root / 'SegmentationClass')
    printed = succeed('train-em', tiny, '--work-dir', tmp_path / 'run', '--data-root', root)
    assert weights(tmp_path / 'run') == weights(finished)
    assert results(tmp_path / 'run')['metrics'] == [] and 'no IoU' in printed
    assert (tmp_path / 'run/overview.png').is_file()


def test_every_stage_keeps_to_the_tags(finished, data):
    for index in range(40):
        allowed = {
            0,
            255,
            *np.unique(Image.open(data / f'SegmentationClass/train_{index:05d}.png')),
        }
        for name in 'step0-seeds', 'step1-unary', 'step1-mined', 'step2-pairwise':
            (folder,) = finished.glob(f'stages/{name}-{"[0-9a-f]" * 16}')
            assert set(np.unique(ArrayStore(folder).read(index))) <= allowed


@pytest.mark.parametrize(
    'options',
    [
        [],
        ['shared_gates=False', 'gates=signed', 'merge=max', 'propagate=probabilities', 'passes=1'],
    ],
)
def test_zero_gates_make_pairwise_score_as_unary(tiny, copy, monkeypatch, options):
    monkeypatch.setattr(pairwise, 'normalize_gates', lambda raw, *_: (raw * 0, raw.sum() * 0))
    options = ['pairwise.iterations=1', 'em.steps=1', *(f'pairwise.model.{o}' for o in options)]
    succeed('train-em', tiny, '--work-dir', copy, '--cfg-options', *options)
    with np.load(copy / 'counts.npz') as counts:
        for split in 'train', 'val':
            assert np.array_equal(counts[f'step1-pairwise-{split}'], counts[f'step1-unary-{split}'])
    assert results(copy)['energy'][0]['changed'] == 0


@pytest.mark.slow
def test_a_moved_run_is_done_and_a_change_remakes_only_what_it_touches(tiny, finished, copy):
    assert 'to do' not in succeed('train-em', tiny, '--work-dir', copy, '--dry-run')
    before = set(copy.glob('stages/*'))
    printed = logged('train-em', tiny, '--work-dir', copy, '--cfg-options', 'mining.threshold=0.6')
    assert 'step1-mined is made again, beside the old one: mining.threshold (0.5 -> 0.6)' in printed
    assert 'step1-confidence-net:' not in printed and before < set(copy.glob('stages/*'))
    assert 'made again' not in succeed('train-em', tiny, '--work-dir', copy)
    assert weights(copy) == weights(finished)


def test_changed_data_is_noticed(tiny, copy, data, tmp_path):
    root = shutil.copytree(data, tmp_path / 'data')
    (root / 'Annotations/train_00000.xml').write_text('<annotation/>')
    printed = succeed('train-em', tiny, '--work-dir', copy, '--data-root', root, '--dry-run')
    states = {
        line.split()[0]: line.split(None, 2)[2] for line in printed.splitlines() if line[:2] == '  '
    }
    assert states['features-train'] == states['superpixels'] == 'done'
    assert states['step0-classifier-net'] == 'to do again: the data (tags) changed'


@pytest.mark.slow
def test_options_of_the_loop(tiny, finished, copy):
    words = 'train-em', tiny, '--work-dir', copy, '--cfg-options'
    succeed(*words, 'unary.warm_start=False')
    assert scores(copy)[1, 'pairwise'] == scores(finished)[1, 'pairwise']
    assert scores(copy)[2, 'unary'] != scores(finished)[2, 'unary']
    succeed(*words, 'em.pairwise_on_seeds=True', 'em.steps=1')
    assert 'step1-pairwise-net-on-seeds' in stage_names(copy)
    assert scores(copy)[1, 'pairwise'] != scores(finished)[1, 'pairwise']
    succeed('make-seeds', *words[1:], 'seeds.scales=[0.5,1]', 'seeds.flip=True')
    assert scores(copy, 'train')[0, 'seeds'] != scores(finished, 'train')[0, 'seeds']


def test_the_square_root_squares_the_thresholds(tiny, finished, copy):
    seeds = load_settings(str(tiny)).seeds
    roots = [f'seeds.{key}={seeds[key] ** 0.5}' for key in ('foreground', 'background')]
    words = 'make-seeds', tiny, '--work-dir', copy, '--cfg-options', *roots
    before = scores(finished, 'train')[0, 'seeds']
    succeed(*words)
    without = scores(copy, 'train')[0, 'seeds']
    succeed(*words, 'seeds.square_root=True')
    # Not exactly, as the root is taken before the maps are enlarged.
    assert abs(scores(copy, 'train')[0, 'seeds'] - before) < abs(without - before) / 3


def test_nan_stops_the_run_and_names_the_stage(tiny, copy):
    rate = 'unary.optim_wrapper.optimizer.lr=1e30'
    status, printed = command('train-em', tiny, '--work-dir', copy, '--cfg-options', rate)
    assert status == 1 and 'The loss of step1-unary-net became NaN' in printed


def test_a_stage_that_loses_a_class_says_so(tiny, copy, data, tmp_path):
    masks = shutil.copytree(data / 'SegmentationClass', tmp_path / 'masks')
    words = 'make-seeds', tiny, '--work-dir', copy, '--cfg-options', f'seeds_from={masks}'
    assert 'has lost' not in succeed(*words)
    for path in masks.iterdir():
        mask = np.asarray(Image.open(path))
        Image.fromarray(mask * (mask != 2)).save(path)
    assert 'Warning: step0-seeds has lost striped: ' in succeed(*words)


def test_energy_by_pencil():
    unary, refined = torch.tensor([[[[0.8, 0.4]], [[0.2, 0.6]]], [[[0.6, 0.7]], [[0.4, 0.3]]]])
    sums, counts = energy_terms(unary, refined, torch.tensor([[255, 1]]))
    assert (sums / counts).tolist() == pytest.approx([(0.12 + 0.06) / 2, 0.3, 50])


def test_seeds_from_masks_and_from_cams(tiny, copy, data, tmp_path):
    words = 'make-seeds', tiny, '--work-dir', copy, '--cfg-options'
    succeed(*words, f'seeds_from={data / "SegmentationClass"}')
    assert scores(copy, 'train') == {(0, 'seeds'): 100}
    assert 'starting with train_00000' in refuse(*words, f'seeds_from={data / "Annotations"}')
    (tmp_path / 'cams').mkdir()
    for path in data.glob('SegmentationClass/train_*'):
        mask = np.asarray(Image.open(path))
        np.save(
            tmp_path / 'cams' / path.stem, {c - 1: (mask == c) * 1.0 for c in np.unique(mask)[1:]}
        )
    succeed(*words, f'seeds_from={tmp_path / "cams"}', 'view.score_stride=1')
    assert scores(copy, 'train') == {(0, 'seeds'): 100}
