import json

import numpy as np
import pytest
import safetensors.torch
import torch
from support import refuse, succeed

from mmseg_iaffinity.formats.stored.packed import load_packed, save_packed
from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
from mmseg_iaffinity.models import load_model
from mmseg_iaffinity.models.backbones.resnet import HUB_WEIGHTS


@pytest.fixture(scope='module')
def packed(finished, tmp_path_factory):
    path = tmp_path_factory.mktemp('packed') / 'new' / 'mine.safetensors'
    succeed('pack-model', finished, '--out', path)
    return path


def test_a_packed_model_is_half_the_size_and_segments_alike(packed, finished, data):
    assert packed.stat().st_size < 0.55 * (finished / 'model.pth').stat().st_size
    whole, small = load_model(finished), load_model(packed)
    paths = sorted(data.glob('JPEGImages/val_*'))
    wanted, found = (np.stack([model.segment(path) for path in paths]) for model in (whole, small))
    assert len(np.unique(wanted)) > 1 and (wanted == found).mean() > 0.99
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
        (saved({'mmseg_iaffinity': '{"format": 3}'}), 'Upgrade'),
        (saved({'mmseg_iaffinity': json.dumps(unknown)}), 'not a registered component'),
    ]:
        (path := tmp_path / 'odd.safetensors').write_bytes(content)
        printed = refuse('predict', path, data / 'JPEGImages', '--out', tmp_path / 'masks')
        assert message in printed and path.name in printed


@pytest.mark.slow
def test_heads_alone_name_their_backbone_and_take_no_other(data, tmp_path):
    heads, run, photo = (
        tmp_path / 'heads.safetensors',
        tmp_path / 'run',
        data / 'JPEGImages/val_00000.jpg',
    )
    small = 'view.size=(64,64)', 'em.steps=1', 'em.mining=False', 'wandb.enabled=False'
    where = '--data-root', data, '--work-dir', run, '--schedule-scale', 0.05
    succeed('train-em', 'demo', *where, '--cfg-options', *small, 'pretrained.resnet=random')
    assert 'hf://' in refuse('pack-model', run, '--heads-only', '--out', heads)
    succeed('train-em', 'demo', *where, '--cfg-options', *small)
    succeed('pack-model', run, '--heads-only', '--out', heads)
    assert heads.stat().st_size < 0.1 * (run / 'model.pth').stat().st_size
    whole, packed = (load_model(each).encoder.state_dict() for each in (run, heads))
    assert all(torch.equal(value, packed[name]) for name, value in whole.items())

    predict, copy = (
        ('predict', heads, photo, '--out', tmp_path / 'masks'),
        tmp_path / 'own.safetensors',
    )
    weights = fetch_pretrained(HUB_WEIGHTS[18])
    safetensors.torch.save_file(weights, copy)
    succeed(*predict, '--weights', copy)
    safetensors.torch.save_file(
        weights | {'bn1.bias': weights['bn1.bias'] + 1}, other := copy.with_stem('b')
    )
    assert 'other values' in refuse(*predict, '--weights', other)
    stored = load_packed(heads)
    save_packed(heads, stored['meta'] | {'encoder_weights': str(copy)}, stored['state_dict'])
    assert 'not on the hub' in refuse(*predict)
