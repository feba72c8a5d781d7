import numpy as np
import pytest
import torch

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
