"""The additions to the paper's method, on the tiny config."""

import json
import shutil

import pytest
import torch
from support import logged, refuse, results, scores, succeed

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.models import load_model
from mmseg_iaffinity.reporting.runs import RunResults
from mmseg_iaffinity.reporting.studies import essential


@pytest.mark.slow
def test_settings_for_untagged_images_change_val_alone_and_are_in_the_model(
    finished, tiny, data, tmp_path
):
    run = shutil.copytree(finished, tmp_path / 'run')
    again = 'train-em', tiny, '--work-dir', run, '--cfg-options', 'em.predicted_tags=True'
    printed = succeed(*again)
    with_tags = scores(run)
    assert with_tags != scores(finished)
    printed += logged(*again, 'view.test_scale=1.5')
    assert '-net: ' not in printed  # nothing was trained again
    assert scores(run, 'train') == scores(finished, 'train') and scores(run) != with_tags

    val = '--ids', data / 'ImageSets/Segmentation/val.txt'
    succeed('predict', run, data / 'JPEGImages', '--out', tmp_path / 'masks', *val)
    where = '--data-root', data, '--split', 'val', '--config', 'demo', '--json', tmp_path / 'a.json'
    succeed('evaluate', tmp_path / 'masks', *where)
    miou = json.loads((tmp_path / 'a.json').read_text())['miou']
    assert miou == pytest.approx(scores(run)[2, 'pairwise'], abs=0.05)

    model, image = load_model(run), data / 'JPEGImages/val_00000.jpg'
    assert model.segment(image).any()
    with torch.no_grad():
        model.classifier.fc.bias.fill_(-100)  # sure that nothing is there
    assert not model.segment(image).any()


def test_voting_needs_no_confidence_network(finished, tiny, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run')
    options = 'em.steps=1', 'mining.type=RegionVoting', 'mining.rounds=1'
    again = 'train-em', tiny, '--work-dir', run, '--cfg-options', *options
    assert 'mining.in_index' in refuse(*again, 'mining.in_index=[9]')
    succeed(*again)
    assert not any('confidence' in stage['name'] for stage in results(run)['provenance']['stages'])
    assert 0 < scores(run, 'train')[1, 'mined'] != scores(finished, 'train')[1, 'mined']


def test_a_run_that_lacks_a_later_setting_is_grouped_with_its_like(finished, tmp_path):
    older = results(finished)
    del older['provenance']['config']['em']['predicted_tags']
    (tmp_path / 'results.json').write_text(json.dumps(older))
    shutil.copy(finished / 'counts.npz', tmp_path)
    assert essential(RunResults(tmp_path)) == essential(RunResults(finished))


@pytest.mark.parametrize(
    'name',
    [
        'coco_vgg16',
        'demo',
        'folder_lite',
        'voc_lite',
        'voc_resnet101',
        'voc_small',
        'voc_vgg16',
    ],
)
def test_the_additions_are_off_elsewhere(name):
    settings = load_settings(name)
    assert settings.seeds['type'] == 'CAMSeeds' and not settings.em.predicted_tags
    assert settings.mining['type'] == 'RegionMining' and 'test_scale' not in settings.view
    assert 'cells' not in settings.unary.model
