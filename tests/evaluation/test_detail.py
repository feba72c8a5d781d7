import csv

import numpy as np
import pytest
from scipy import ndimage
from support import results, succeed

from mmseg_iaffinity.evaluation.detail import count_detail, summarize_detail


def scored(said, truth):
    return summarize_detail(count_detail(said, truth, 3)[None])


def test_small_objects_by_pencil():
    truth = np.zeros((100, 100), np.uint8)
    truth[:3, :3] = truth[50:60, :20] = 1  # a speck, and a large object
    truth[10:14, 10:14] = truth[14:18, 14:18] = 1  # one object, joined at a corner
    truth[80:84, 80:85] = 2
    said = truth.copy()
    said[:3] = said[50:60] = said[10:14] = 0
    assert scored(said, truth)['small'] == 100
    said[14, 14] = 2
    assert scored(said, truth)['small'] == 50
    assert scored(said, truth * 0) == {'small': None, 'edges': None}


def test_outlines_are_the_ten_pixels_on_each_side():
    truth = np.zeros((40, 100), np.uint8)
    truth[:, 50:] = 1
    said = np.roll(truth, 2, 1)
    said[:, :40] = said[:, 60:] = 2
    assert scored(said, truth)['edges'] == pytest.approx(50 * (10 / 12 + 8 / 10), abs=1e-3)


def test_the_band_agrees_with_scipy_at_borders_and_unknown_pixels():
    truth = np.random.default_rng(0).choice(np.uint8([0, 0, 0, 1, 255]), (4, 5))
    truth = truth.repeat(33, 0).repeat(33, 1)[25:, 28:]
    near = ndimage.maximum_filter(truth, 21) != ndimage.minimum_filter(truth, 21)
    assert count_detail(truth, truth, 3)[2].tolist() == [
        (near & (truth == n)).sum() for n in range(3)
    ]


@pytest.mark.slow
def test_they_reach_the_results_the_page_and_the_leaderboards(finished, tmp_path):
    last = results(finished)['metrics'][-1]
    assert 0 < last['edges'] <= 100 and 'small' in last
    assert f'{last["edges"]:.1f}</b>mIoU near outlines' in (finished / 'report.html').read_text()
    succeed('make-tables', finished, '--out', tmp_path, '--no-wandb')
    with (tmp_path / 'leaderboard_demo_val.csv').open(encoding='utf-8-sig') as file:
        (row,) = csv.DictReader(file)
    assert row['near outlines'] == f'{last["edges"]:.1f}' and row['small objects found'] == '-'
