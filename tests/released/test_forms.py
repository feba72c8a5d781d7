"""A run has an earlier form of its recipe only if it cannot do without it."""

import json
import shutil

import pytest
from support import refuse, succeed

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.reporting.runs import COMMITTED
from mmseg_iaffinity.resources import CONFIGS

BACKBONE = 'features.model.backbone'


@pytest.mark.parametrize(
    ('config', 'option'),
    [
        ('voc_objects', {f'{BACKBONE}.arch': 'lite2'}),
        ('voc_objects', {'pretrained.lite': 'lite0.pth'}),
        ('voc_objects', {'unary.model.decode_head.in_channels': [112, 320]}),
        ('demo', {f'{BACKBONE}.dropout': 0.1}),
    ],
)
def test_a_setting_that_works_on_lite_alone_gets_the_earlier_form(config, option):
    found = load_settings(config, option)
    assert found == load_settings(config, option, {'recipe': found.recipe})
    assert found.recipe.endswith('_v1') and found.features.weights == 'lite'
    assert load_settings(config, option, {'recipe': None}).features.weights != 'lite'


@pytest.mark.parametrize(
    ('config', 'option'),
    [
        ('voc_objects', {'unary.model.decode_head.in_channels': 384}),
        ('voc_objects', {'unary.model.decode_head.in_channels': 999}),
        ('demo', {f'{BACKBONE}.frozen_stages': 2}),
    ],
)
def test_any_other_setting_changes_only_itself(config, option):
    assert load_settings(config, option).features.weights != 'lite'
    assert load_settings(config, option).seeds == load_settings(config).seeds


@pytest.mark.parametrize('config', ['folder_findings'])
def test_lites_weights_change_no_recipe_that_still_uses_lite(config):
    assert '_v1' not in load_settings(config, {'pretrained.lite': 'lite0.pth'}).recipe


def test_another_backbone_changes_only_the_backbone():
    usual = load_settings('voc_objects')
    other = load_settings('voc_objects', {f'{BACKBONE}.depth': 18, f'{BACKBONE}.type': 'ResNet'})
    assert load_settings('voc_objects', {f'{BACKBONE}.type': 'DINOv2'}) == usual
    usual.features.model['backbone'] = dict(type='ResNet', depth=18)
    assert other == usual


@pytest.mark.slow
@pytest.mark.parametrize(
    'options',
    [
        ['unary.model.decode_head.in_channels=384'],
        [f'{BACKBONE}.type=ResNet', f'{BACKBONE}.depth=18'],
    ],
)
def test_todays_objects_recipe_trains_with_those(data, tmp_path, options):
    options = [
        *options,
        'dataset.train=train',
        'dataset.classes=[background,spotted,striped,chequered]',
    ]
    options += ['view.size=(56,56)', 'em.steps=1', 'wandb.enabled=False']
    where = '--data-root', data, '--work-dir', tmp_path, '--schedule-scale', 0.01
    assert '_v1' not in succeed('train-em', 'voc_objects', *where, '--cfg-options', *options)


def test_a_users_file_named_like_a_recipe_is_kept(tmp_path):
    own = tmp_path / '_base_/recipes/objects.py'
    own.parent.mkdir(parents=True)
    own.write_text("_base_ = ['voc_objects']\nseed = 7\n")
    (tmp_path / 'mine.py').write_text("_base_ = ['_base_/recipes/objects.py']\n")
    found = load_settings(str(tmp_path / 'mine.py'), {'recipe': 'objects_v1'})
    assert found.seed == 7 and found.seeds['type'] == 'AffinitySeeds'


def test_a_copy_of_the_configs_has_the_earlier_forms(tmp_path):
    copy = shutil.copytree(CONFIGS, tmp_path / 'configs')
    for name, form in ('voc_objects', 'objects_v1'), ('voc_resnet18', 'paper_v1'):
        found = load_settings(str(copy / f'{name}.py'), {'recipe': form})
        assert found == load_settings(name, {'recipe': form})


def test_a_whole_file_has_no_earlier_form(tmp_path):
    (tmp_path / 'whole.py').write_text(succeed('print-config', 'demo'))
    words = 'print-config', tmp_path / 'whole.py', '--cfg-options', 'recipe=demo_v1'
    assert 'inherits the shipped recipe' in refuse(*words)


@pytest.mark.parametrize(
    ('made_by', 'named', 'config', 'form'),
    [
        ('fields/brain_mri', 'findings_v1', 'folder_findings', 'findings_v1'),
        ('voc_objects/full', 'objects', 'voc_objects', 'objects'),
        ('earlier/voc_objects', 'objects', 'voc_objects', 'objects_v2'),
        ('earlier/dubai_aerial', None, 'folder_cover', 'cover_v1'),
        ('fields/dubai_aerial', 'cover', 'folder_cover', 'cover'),
        ('voc_lite/full', None, 'voc_objects', 'objects'),
        ('voc_lite/full', None, 'demo', 'demo'),
    ],
)
def test_a_run_folder_goes_on_in_the_form_that_made_it(tmp_path, made_by, named, config, form):
    results = json.loads((COMMITTED / made_by / 'seed0/results.json').read_text())
    results['provenance']['config']['recipe'] = named
    (tmp_path / 'results.json').write_text(json.dumps(results))
    where, today = {'work_dir': str(tmp_path)}, form.partition('_v')[0]
    assert load_settings(config, where).recipe == form
    assert load_settings(config, where, {'recipe': today}).recipe == today
