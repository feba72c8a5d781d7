from pathlib import Path

import numpy as np
import pytest
import torch
from support import scores, succeed

from mmseg_iaffinity.engine.training.batches import CachedFeatures
from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.stored.shards import ArrayStore
from mmseg_iaffinity.models.common.levels import cells_of


def pick(count, size):
    torch.manual_seed(0)
    return [torch.randint(side, (count, 6, 1)) for side in size]


@pytest.fixture
def features(tmp_path):
    rng, store = np.random.default_rng(0), ArrayStore(tmp_path)
    shapes = (4, 5, 3), (4, 5, 2), (2, 3, 7)
    records = [[rng.normal(size=shape).astype(np.float16) for shape in shapes] for _ in range(3)]
    store.write(range(3), records)
    return CachedFeatures(store, [2, 0], torch.device('cpu'))


@pytest.mark.parametrize('levels', [[0], [1, 0], [0, 2]])
def test_reading_some_cells_gives_what_reading_all_would(features, levels):
    assert torch.equal(features.cells(levels, pick), cells_of(features.join(levels), pick))


def test_cells_of_a_shard_that_is_cut_short_are_refused(features):
    with open(features.store.path(0), 'r+b') as file:
        file.truncate(file.seek(0, 2) - 100)
    with pytest.raises(UserError, match='00000.bin is damaged'):
        features.store.cells(2, 2, [5])


@pytest.mark.slow
def test_eight_bits_halve_the_cache_and_hold_the_scores(tiny, finished, tmp_path):
    succeed('train-em', tiny, '--work-dir', tmp_path, '--cfg-options', 'features.bits=8')
    stores = [ArrayStore(next(run.glob('stages/features-train-*'))) for run in (finished, tmp_path)]
    whole, half = (Path(store.path(0)).stat().st_size for store in stores)
    assert half < 0.56 * whole
    wanted, found = (store.read(3, 3) for store in stores)
    assert found == pytest.approx(wanted, rel=1 / 16, abs=1e-3)
    assert (stores[1].cells(3, 3, [5])[0] == found.reshape(-1, found.shape[2])[5]).all()
    assert scores(tmp_path, 'train') == pytest.approx(scores(finished, 'train'), abs=2)
