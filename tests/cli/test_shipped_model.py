"""The model that comes with the package, on photographs that come with scikit-image."""

import shutil

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support import refuse, succeed

from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.stored.results import counts_key
from mmseg_iaffinity.models import load_model
from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.resources import WEIGHTS

CAT, PERSON = 8, 15
NAME = 'voc-objects'


@pytest.fixture(scope='module')
def model():
    return load_model(NAME)


def test_it_finds_a_person_and_a_cat(model):
    mask = model.segment(data.astronaut())
    assert mask.shape == (512, 512) and mask[120, 225] == PERSON and mask[30, 470] == 0
    assert (model.segment(data.chelsea()) == CAT).mean() > 0.6
    assert model.dataset_meta['classes'][CAT] == 'cat'


def test_predict_takes_its_name_and_says_what_the_values_mean(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / NAME).mkdir()  # data of that name does not hide it
    Image.fromarray(data.chelsea()).save('photo.png')
    assert '8 cat' in succeed('predict', NAME, 'photo.png', '--out', 'masks')
    assert np.array_equal(Image.open('masks/photo.png'), model.segment(data.chelsea()))
    assert 'shipped model: voc' in refuse('predict', 'coco', 'photo.png', '--out', 'masks')


def test_a_run_of_that_name_comes_first_even_when_unfinished(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = shutil.copytree(finished, tmp_path / NAME)
    assert load_model(NAME).dataset_meta == load_model(finished).dataset_meta
    (run / 'model.pth').unlink()
    assert 'not a finished run' in refuse('predict', NAME, run / 'overview.png', '--out', 'masks')


def test_it_is_small():
    assert (WEIGHTS / f'{NAME}.safetensors').stat().st_size <= 1e6


@pytest.mark.slow
def test_it_scores_what_its_run_did(real_data):
    model = load_model(NAME)
    dataset = open_dataset(real_data / 'VOCdevkit', 'val')
    counts = [
        count_pixels(model.segment(sample.image), dataset.read_mask(sample), 21)
        for sample in dataset.samples('val')[:20]
    ]
    run = RunResults(COMMITTED / 'voc_objects/full/seed0')
    with np.load(run.folder / 'counts.npz') as stored:
        expected = summarize(stored[counts_key(run.rows['pairwise', 'val', run.steps])][:20])
    assert summarize(np.stack(counts))['miou'] == pytest.approx(expected['miou'], abs=0.5)
