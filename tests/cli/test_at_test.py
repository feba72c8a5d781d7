"""Scales, a flip and a CRF at test time."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import mmseg
import numpy as np
import pytest
import torch
from PIL import Image
from support import refuse, results, scores, succeed, weights

from mmseg_iaffinity import UserError, load_model
from mmseg_iaffinity.models.test_time_views import AtTest


def evaluated(run, data, out, *flags):
    ids = next(data.rglob('val.txt'))
    succeed('predict', run, data / 'JPEGImages', '--ids', ids, '--out', out, *flags)
    where = '--data-root', data, '--split', 'val', '--config', 'demo'
    succeed('evaluate', out, *where, '--json', out / 'scores.json')
    return json.loads((out / 'scores.json').read_text())['miou']


def test_views_are_averaged_as_probabilities_and_flipped_back():
    left = torch.tensor([[[0.9, 0.5]], [[0.1, 0.5]]])
    found = AtTest(flip=True).scores(lambda scale, flip: left.log(), None).exp()
    assert found[0, 0].tolist() == pytest.approx([0.7, 0.7])


def test_the_crf_moves_an_outline_to_the_images_edge():
    image = np.zeros((60, 500, 3), np.uint8)
    image[:, 250:] = 200
    logits = torch.zeros(3, 60, 500)
    logits[2], logits[1] = -20, (torch.arange(500) - 255.5).sign()
    found = AtTest(crf=True).scores(lambda *_: logits, lambda: image).argmax(0)
    assert (found.numpy() == (image[..., 0] > 0)).all()


def test_with_a_flip_a_mirrored_image_gets_the_mirrored_mask(finished, data):
    model, image = load_model(finished), np.array(Image.open(next(data.glob('JPEGImages/*'))))
    masks = [model.segment(each, flip=True) for each in (image, image[:, ::-1])]
    assert masks[0].any() and (masks[0] == masks[1][:, ::-1]).all()
    assert model.segment(image, tile=40, scales=[1, 1.5], crf=True).shape == image.shape[:2]


@pytest.mark.slow
def test_the_test_section_reaches_val_and_the_model_and_trains_nothing(
    tiny, finished, data, tmp_path
):
    run = shutil.copytree(finished, tmp_path / 'run')
    options = 'test.scales=[1,1.5]', 'test.flip=True', 'test.crf=True'
    printed = succeed('train-em', tiny, '--work-dir', run, '--cfg-options', *options)
    assert 'val use scales 1, 1.5 and a flip, with a CRF' in printed
    assert weights(run) == weights(finished) and scores(run, 'train') == scores(finished, 'train')
    used, plain = (scores(each)[2, 'pairwise'] for each in (run, finished))
    assert used != plain and results(run)['metrics'][-1]['test']['crf']
    flags = '--scales', 1, 1.5, '--flip', '--crf'
    assert evaluated(run, data, tmp_path / 'a') == pytest.approx(used, abs=0.05)
    assert evaluated(finished, data, tmp_path / 'b', *flags) == pytest.approx(used, abs=0.05)
    undone = '--scales', 1, '--no-flip', '--no-crf'
    assert evaluated(run, data, tmp_path / 'c', *undone) == pytest.approx(plain, abs=0.05)
    succeed('make-tables', run, '--out', tmp_path / 'tables', '--no-wandb')
    assert '| scales 1, 1.5 and a flip | yes |' in (tmp_path / 'tables/tables.md').read_text()


def test_mistakes_are_named(tiny, finished, data, tmp_path, monkeypatch):
    words = 'predict', finished, data / 'JPEGImages', '--out', tmp_path
    assert 'scales must be numbers from 0.1 to 4' in refuse(*words, '--scales', 448)
    train = 'train-em', tiny, '--work-dir', tmp_path / 'run', '--cfg-options'
    assert 'flips' in refuse(*train, 'test.flips=True')
    assert 'makes none' in refuse(*train, 'test.flip=True', 'em.method=cams')
    with pytest.raises(UserError, match='flip must be True or False'):
        load_model(finished).segment(np.zeros((9, 9, 3), np.uint8), flip='no')
    monkeypatch.setitem(sys.modules, 'pydensecrf', None)
    assert 'pip install pydensecrf2' in refuse(*words, '--crf')
    assert 'pip install pydensecrf2' in refuse(*train, 'test.crf=True')


@pytest.mark.slow
def test_mmsegs_tta_gives_what_our_flags_give(finished, data, tmp_path):
    tool = Path(mmseg.__file__).parent / '.mim/tools/test.py'
    words = [tool, finished / 'model.py', finished / 'model.pth', '--work-dir', tmp_path, '--tta']
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = evaluated(finished, data, tmp_path / 'masks', '--scales', 0.75, 1, 1.25, '--flip')
    assert float(done.stdout.rpartition('mIoU: ')[2].split()[0]) == pytest.approx(ours, abs=0.05)
