import json

import numpy as np
import pytest
import safetensors.torch
import torch
from support import refuse, succeed

from mmseg_iaffinity.models import load_model


@pytest.fixture(scope='module')
def packed(finished, tmp_path_factory):
    path = tmp_path_factory.mktemp('packed') / 'new' / 'mine.safetensors'
    succeed('pack-model', finished, '--out', path)
    return path


def test_a_packed_model_is_half_the_size_and_segments_alike(packed, finished, data):
    assert packed.stat().st_size < 0.55 * (finished / 'model.pth').stat().st_size
    whole, small, path = load_model(finished), load_model(packed), data / 'JPEGImages/val_00000.jpg'
    assert len(np.unique(whole.segment(path))) > 1
    assert (whole.segment(path) == small.segment(path)).mean() > 0.99
    assert small.dataset_meta == whole.dataset_meta


def test_nothing_is_overwritten(packed, finished, tmp_path):
    for out in packed, tmp_path / 'model.pth':
        assert 'a new file that ends in' in refuse('pack-model', finished, '--out', out)


def test_other_files_are_refused_by_name(packed, data, tmp_path):
    def saved(header):
        return safetensors.torch.save({'weight': torch.ones(1)}, header)

    unknown = {'format': 1, 'model': {'type': 'os.system'}, 'custom_imports': {}}
    for content, message in [
        (packed.read_bytes()[:100_000], 'is damaged'),
        (b'', 'is damaged'),
        (saved(None), 'not a model of mmseg_iaffinity'),
        (saved({'mmseg_iaffinity': '{"format": 2}'}), 'Upgrade'),
        (saved({'mmseg_iaffinity': json.dumps(unknown)}), 'not a registered component'),
    ]:
        (path := tmp_path / 'odd.safetensors').write_bytes(content)
        printed = refuse('predict', path, data / 'JPEGImages', '--out', tmp_path / 'masks')
        assert message in printed and path.name in printed
