"""A stranger's result or model imports nothing, calls nothing and opens nothing."""

import json
import sys

import pytest
from support import refuse, results

from mmseg_iaffinity.formats.stored.packed import save_packed
from mmseg_iaffinity.formats.stored.weights import load_checkpoint
from mmseg_iaffinity.runtime.trust import unsafe

TEXTS = ['numpy.savez', 'planted', 'planted.run', '/etc/passwd', '../x', 'hf-hub:a/b', 'notes.txt']


@pytest.fixture(autouse=True)
def planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in 'planted.py', 'notes.txt':
        (tmp_path / name).touch()
    yield
    assert 'planted' not in sys.modules


@pytest.mark.parametrize('text', TEXTS)
def test_it_does_not_go_by_the_names_of_keys(text):
    settings = {'a': [dict(type='RandomFlip', prob=0.5, direction='vertical', any_key=[text])]}
    assert list(unsafe(settings, lambda name: True)) == [('a.0.any_key.0', text)]


def test_a_word_that_our_own_class_takes_may_be_a_modules_name_too():
    assert not list(unsafe(dict(type='PairwiseNetwork', merge='planted'), lambda name: True))


@pytest.mark.parametrize(
    'change',
    [
        {'unary': {'pipeline': [dict(type='RandomFlip', resize_type='numpy.savez')]}},
        {'unary': {'pipeline': [dict(type='RandomFlip', resize_type='LoadImageFromFile')]}},
        {'train_masks': 'drawn'},
        {'train_masks': {'draw': 1, 'chosen_by': 'other'}},
        {'seeds_from': 'cams'},
    ],
    ids=str,
)
def test_a_result(finished, data, tmp_path, change):
    found = results(finished)
    config = found['provenance']['config']
    config |= {k: config['unary'] | v if k == 'unary' else v for k, v in change.items()}
    (tmp_path / 'results.json').write_text(json.dumps(found))
    (tmp_path / 'counts.npz').symlink_to(finished / 'counts.npz')
    said = refuse('reproduce', 'results.json', '--data-root', data, '--dry-run')
    assert next(iter(change)) in said and '--cfg-options' in said


@pytest.mark.parametrize('text', TEXTS[:2])
def test_a_packed_model(finished, data, tmp_path, text):
    model = load_checkpoint(finished / 'model.pth')
    model['meta']['model']['unary']['neck'] = dict(type='RandomResize', scale=9, resize_type=text)
    save_packed(path := tmp_path / 'a.safetensors', model['meta'], model['state_dict'])
    assert 'neck.resize_type' in refuse('predict', path, data / 'JPEGImages', '--out', 'out')
