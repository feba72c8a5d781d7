"""What keeps the objects from shrinking, and the warning if they do."""

import json
import shutil

import numpy as np
import pytest
import torch
from support import succeed

from mmseg_iaffinity import load_model
from mmseg_iaffinity.models.networks.areas import offsets_for_areas
from mmseg_iaffinity.review.health import shrinking_warnings


def test_offsets_give_each_class_its_wanted_area():
    ramp = np.linspace(-2, 2, 1000)
    logits = np.stack([0 * ramp, ramp - 1])  # so the object has the last quarter
    images = [
        (np.array([0, tag]), logits, np.array([1000 - n, n])) for tag, n in [(1, 500), (3, 125)]
    ]
    offsets, kept = offsets_for_areas(images, 4)
    assert offsets == pytest.approx([0, 1, 0, -0.5], abs=0.02)
    assert kept[1:] == pytest.approx([0.5, 1, 2], abs=0.01)


@pytest.mark.slow
def test_a_later_unary_has_the_areas_of_its_labels_also_in_the_packed_model(
    tiny, finished, tmp_path
):
    run = shutil.copytree(finished, tmp_path / 'run')
    succeed('train-em', tiny, '--work-dir', run, '--cfg-options', 'em.keep_areas=True')
    (stage,) = run.glob('stages/*-areas-*')  # the first unary learns from seeds
    record = json.loads((stage / 'stage.json').read_text())
    assert stage.name.startswith('step2-unary') and any(record['offsets'])
    succeed('pack-model', run, '--out', tmp_path / 'model.safetensors')
    for place in run, tmp_path / 'model.safetensors':
        assert load_model(place).unary.offsets.equal(torch.tensor(record['offsets']))
    assert load_model(finished).unary.offsets is None


def test_a_slow_loss_is_told_once_when_it_adds_up():
    areas = [1000, 920, 850, 780, 720]
    said = [shrinking_warnings(areas[:count]) for count in (2, 3, 4, 5)]
    assert [len(each) for each in said] == [0, 0, 1, 0] and '100%, 92%, 85%, 78%' in said[2][0]
