import json

import numpy as np
import pytest
import torch
from mmseg.evaluation import IoUMetric
from support import refuse, succeed

from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.evaluation.intervals import paired_difference


def test_by_pencil():
    truth, said = np.array([[[0, 0, 1, 1, 1, 255]], [[0, 1, 1, 1, 255, 2]]], np.uint8)
    found = summarize(count_pixels(said, truth, 3)[None])
    assert (found['class_iou'], found['class_precision']) == ([50, 50, None], [100, 66.67, None])
    assert (found['miou'], found['precision']) == (50, pytest.approx(250 / 3, abs=1e-4))
    assert found['recall'] == pytest.approx(100 * (1 / 2 + 2 / 3) / 2, abs=1e-4)
    assert (found['object_share'], found['true_object_share']) == (60, 60)
    assert summarize(count_pixels(said * 0, truth, 3)[None])['object_share'] == 0


def test_miou_agrees_with_mmseg():
    rng, metric, counts = np.random.default_rng(0), IoUMetric(), []
    metric.dataset_meta = {'classes': list('abcde')}
    for _ in range(4):
        truth = rng.choice(np.array([0, 1, 2, 255], np.uint8), (9, 11))
        said = np.where(
            rng.random(truth.shape) < 0.6, truth, rng.integers(4, size=truth.shape, dtype=np.uint8)
        )
        counts.append(count_pixels(said, truth, 5))
        pair = zip(('pred_sem_seg', 'gt_sem_seg'), (said, truth))
        metric.process({}, [{key: {'data': torch.from_numpy(v)[None]} for key, v in pair}])
    assert summarize(np.stack(counts))['miou'] == pytest.approx(
        metric.evaluate(4)['mIoU'], abs=0.006
    )


def test_the_bootstrap_is_paired_and_as_wide_as_theory_says():
    rng = np.random.default_rng(0)
    shared, noise = rng.normal(0, 50, 400), rng.normal(1, 2, 400)
    first, second = np.ones((2, 400, 2, 3))
    first[:, 0, 0], second[:, 0, 0] = shared + noise, shared
    found = paired_difference([(first, second)], 'energy')
    assert found.mean == pytest.approx(noise.mean())
    assert found.high - found.low == pytest.approx(2 * 1.96 * noise.std() / 20, rel=0.1)


def test_evaluate_command(data, tmp_path):
    words = '--data-root', data, '--split', 'val', '--config', 'demo'
    assert 'mIoU 100.00' in succeed('evaluate', data / 'SegmentationClass', *words)
    assert '8 of the 8 images, starting with val_00000' in refuse('evaluate', tmp_path, *words)


@pytest.mark.slow
def test_transcam_masks(real_data, tmp_path):
    words = (
        '--data-root',
        real_data / 'VOCdevkit',
        '--split',
        'train',
        '--json',
        tmp_path / 'a.json',
    )
    succeed('evaluate', real_data / 'transcam_masks', *words)
    found = json.loads((tmp_path / 'a.json').read_text())
    assert (round(found['miou'], 2), round(found['precision'], 2)) == (66.19, 76.01)
