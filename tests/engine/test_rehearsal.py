"""Faults are found before anything is trained."""

import numpy as np
import pytest
import torch
from support import PAPER_ON_LITE, refuse, results, succeed

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.config.settings import Training
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.training.batches import Source, TrainingBatches
from mmseg_iaffinity.models import PairwiseNetwork, RegionMining


def failing(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.mark.parametrize(
    ('owner', 'method', 'error', 'message'),
    [
        (PairwiseNetwork, 'predict', KeyError('x'), 'step1-pairwise failed in a trial'),
        (RegionMining, '__call__', IndexError('y'), 'step1-mined failed in a trial'),
        (torch.optim.AdamW, 'step', torch.OutOfMemoryError(), 'Lower classifier.batch_size'),
    ],
)
def test_a_fault_of_a_late_stage_stops_the_run_before_it_starts(
    tiny, tmp_path, monkeypatch, owner, method, error, message
):
    monkeypatch.setattr(owner, method, failing(error))
    assert message in refuse('train-em', tiny, '--work-dir', tmp_path / 'run')
    assert not (tmp_path / 'run').exists()


@pytest.mark.slow
def test_a_pipeline_that_cannot_work_is_named_at_once(small, tmp_path):
    for option, message in [
        ('classifier.pipeline.1.cat_max_ratio=0.75', 'classifier.pipeline'),
        ('pairwise.pipeline.2.direction=sideways', 'pairwise.pipeline'),
    ]:
        words = 'train-em', PAPER_ON_LITE, '--work-dir', tmp_path / 'run', *small, option
        assert message in refuse(*words)
    assert not (tmp_path / 'run').exists()


@pytest.mark.slow
def test_crops_can_be_chosen_by_their_labels(small, tmp_path):
    options = [f'{name}.pipeline.1.cat_max_ratio=0.75' for name in ('unary', 'pairwise')]
    succeed('train-em', PAPER_ON_LITE, '--work-dir', tmp_path, *small, *options)
    assert results(tmp_path)['complete']


@pytest.fixture
def batch_through(tiny):
    class Ones:
        def read(self, index):
            return np.ones((4, 4), np.uint8)

    source = Source(Context(load_settings(str(tiny))), 'train')
    maps = dict(labels=Ones(), regions=Ones())
    return lambda **transform: TrainingBatches(
        source, 0, Training({}, 1, {}, pipeline=[transform]), maps
    )[0]


def test_the_border_that_a_transform_adds_is_no_superpixel(batch_through):
    batch = batch_through(type='RandomRotate', prob=1, degree=(45, 45))
    assert batch['regions'].unique().tolist() == [-1, 1]
    assert torch.equal(batch['regions'] == -1, batch['labels'] == 255)


def test_a_transform_that_would_spoil_the_batch_is_refused(batch_through):
    with pytest.raises(ValueError, match='not that of its regions'):
        batch_through(type='Pad', size=(80, 80))
    with pytest.raises(ValueError, match='uint8'):
        batch_through(type='Normalize', mean=[0] * 3, std=[9] * 3)
