"""Programs and files from earlier releases keep working."""

import argparse
import importlib
import inspect
import json
import re
import shutil
import sys
import tarfile
from pathlib import Path

import mmseg.registry
import numpy as np
import pytest
from PIL import Image
from support import logged, results, succeed, weights

from mmseg_iaffinity.cli import COMMANDS
from mmseg_iaffinity.cli.common import parse_options
from mmseg_iaffinity.compat.defaults import DEFAULTS
from mmseg_iaffinity.datasets.generated import CLASSES
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.files import read_config
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.records import added_arguments, defaults_of
from mmseg_iaffinity.models import LightHead
from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.reporting.studies import essential
from mmseg_iaffinity.resources import CONFIGS, ROOT
from mmseg_iaffinity.suites import suite

HERE = Path(__file__).parent
FIRST, STAGES, SECOND, SECOND_STAGES, THIRD, THIRD_STAGES = (
    json.loads((folder / f'{name}.json').read_text())
    for folder in (HERE, HERE / 'second', HERE / 'third')
    for name in ('interface', 'stages')
)
NEXT_STAGES = json.loads((HERE / 'next/stages.json').read_text())
# These have changed since, so what the third release made is now an earlier form's.
for _config, _form in dict(
    voc_objects='objects_v2', folder_objects='objects_v2', folder_cover='cover_v1'
).items():
    THIRD_STAGES[f'{_config} recipe={_form}'] = THIRD_STAGES.pop(_config)
RELEASES = {'eafbec7': FIRST, '31f1741': SECOND, 'fb41543': THIRD}
UNUSED = {'psa.model.in_channels': None}
AS_VOC = {'dataset.train': 'train', 'dataset.classes': list(CLASSES)}


@pytest.fixture
def stored(tmp_path):
    for folder in HERE, HERE / 'second', HERE / 'third':
        with tarfile.open(folder / 'stored.tar.xz') as archive:
            archive.extractall(tmp_path, filter='data')
    return tmp_path


def on(stored, config):
    """Settings that put a shipped config on the stored data."""
    data = (
        AS_VOC if 'voc' in config else {'dataset': dict(_delete_=True, type='GeneratedCreatures')}
    )
    return {**data, 'dataset.data_root': str(stored / 'data'), 'work_dir': str(stored / 'x')}


def resume(stored, *words, run=succeed):
    where = '--data-root', stored / 'data', '--work-dir', stored / 'run'
    return run('train-em', HERE / 'config.py', *where, *words)


@pytest.mark.parametrize(
    ('model', 'images', 'masks'),
    [
        ('run', 'data/JPEGImages', 'masks-run'),
        ('packed.safetensors', 'data/JPEGImages', 'masks-packed'),
        ('voc', 'astronaut.png', 'masks-voc'),
        ('third/run', 'data/JPEGImages', 'third/masks-run'),
        ('third/packed.safetensors', 'data/JPEGImages', 'third/masks-packed'),
        ('voc-dinov2', 'astronaut.png', 'third/masks-voc'),
    ],
)
def test_stored_models_predict_the_same_masks(stored, monkeypatch, model, images, masks):
    monkeypatch.chdir(stored)
    succeed('predict', model, images, '--out', 'now')
    then, now = (
        np.stack([Image.open(path) for path in sorted(Path(folder).glob('*.png'))])
        for folder in (masks, 'now')
    )
    # Another processor may round a tie the other way.
    assert (then != now).mean() < 1e-3 and (then != 0).mean() > 0.01


def test_a_stored_run_resumes_without_making_anything_again(stored):
    run, old = stored / 'run', shutil.copytree(stored / 'run', stored / 'old')
    warnings = [line for line in resume(stored).splitlines() if 'Warning' in line]
    assert all('too few to learn from' in line for line in warnings)  # it is a tiny set
    assert {p.name for p in run.glob('stages/*')} == {p.name for p in old.glob('stages/*')}
    assert weights(run) == weights(old)
    for now, then in zip(results(run)['metrics'], results(old)['metrics'], strict=True):
        mean = np.nanmean(np.array(then['class_iou'][1:], float))
        later = {key: now[key] for key in ('recall', 'object_share', 'true_object_share')}
        assert now == {**then, **later, 'foreground_miou': pytest.approx(mean, abs=0.01)}
    # Its inherited `psa` section, which it does not use, did not fit its backbone before.
    assert dict(essential(RunResults(run)), **UNUSED) == dict(essential(RunResults(old)), **UNUSED)
    assert 'unary' in succeed('compare', old, run)


@pytest.mark.slow
def test_a_stored_run_goes_on_from_where_it_was_even_without_its_features(stored):
    for pattern in 'features-*', 'step1-pairwise-[0-9a-f]*', 'step1-energy-*', 'model-*':
        for folder in stored.glob(f'run/stages/{pattern}'):
            shutil.rmtree(folder)
    printed = resume(stored, '--cfg-options', 'em.steps=2', run=logged)
    trained = re.findall(r'INFO (\S+-net): \d+ s$', printed, re.MULTILINE)
    assert trained == ['step2-unary-net', 'step2-confidence-net', 'step2-pairwise-net']


@pytest.mark.parametrize('command', STAGES)
def test_the_stages_of_shipped_configs_are_still_found(stored, command):
    config, *options = command.split()
    options += ['recipe=demo_v1'] * (config == 'demo')
    (stored / 'x/stages').mkdir(parents=True)
    shutil.copy(stored / 'run/run.json', stored / 'x')
    for name in STAGES[command]:
        (stored / 'x/stages' / name).mkdir()
    voc = 'dataset.train=train', f'dataset.classes=[{",".join(CLASSES)}]'
    options += voc if 'voc' in config else ['dataset.type=GeneratedCreatures']
    where = '--data-root', stored / 'data', '--work-dir', stored / 'x', '--dry-run'
    printed = succeed('train-em', config, *where, '--cfg-options', 'em.steps=2', *options)
    count = len(STAGES[command])
    assert f'{count} stages, {count} already done' in printed


@pytest.mark.slow
@pytest.mark.parametrize('config', ['voc_lite', 'voc_lite_plus'])
def test_the_committed_runs_are_of_todays_configs(real_data, config):
    context = Context(load_settings(config, {'dataset.data_root': str(real_data / 'VOCdevkit')}))
    stages = results(COMMITTED / config / 'full/seed0')['provenance']['stages']
    found = [stage.former['eafbec7'] for stage in build_chain(context)]
    assert found == [stage['fingerprint'] for stage in stages]


def test_every_default_is_in_the_table_that_stored_runs_are_read_by():
    known = mmseg.registry.MODELS.module_dict | mmseg.registry.TASK_UTILS.module_dict
    for name in {*FIRST['registries']['MODELS'], *FIRST['registries']['TASK_UTILS']}:
        if name != 'IAffinitySegmentor':  # no config names it
            stated = defaults_of(known[name]).keys() - added_arguments(known[name]).keys()
            assert stated == DEFAULTS[name].keys(), name


def each(part):
    return [(name, key) for name, release in RELEASES.items() for key in release[part]]


@pytest.mark.parametrize(('release', 'path'), each('exports'))
def test_an_export_takes_the_arguments_that_it_took(release, path):
    promised = RELEASES[release]
    module, _, name = path.rpartition('.')
    thing = getattr(importlib.import_module(module), name)
    now = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]
    then = now if name == 'Run' else promised['exports'][path]  # a protocol is never built
    positional = [each for each in then if each[1] == 'POSITIONAL_OR_KEYWORD']
    assert now[: len(positional)] == positional and all(each in now for each in then)
    assert all(default is not None for *_, default in [each for each in now if each not in then])
    assert all(hasattr(thing, method) for method in promised['methods'].get(path, []))


@pytest.mark.parametrize('promised', [FIRST, SECOND, THIRD])
def test_registry_names_flags_suite_keys_and_config_files_are_still_there(promised):
    for registry, names in promised['registries'].items():
        assert set(names) <= getattr(mmseg.registry, registry).module_dict.keys()
    for command, flags in promised['flags'].items():
        parser = argparse.ArgumentParser()
        module = importlib.import_module(f'mmseg_iaffinity.cli.{COMMANDS[command][0]}')
        module.add_arguments(parser, command)
        assert set(flags) <= {flag for action in parser._actions for flag in action.option_strings}
    assert set(promised['suite']) <= suite.KEYS.keys()
    assert all(read_config(CONFIGS / name) for name in promised['configs'] if 'vgg16' not in name)
    plus = read_config(CONFIGS / '_base_/schedules/lite_plus.py')
    assert plus.mining.type == 'RegionVoting'


@pytest.mark.parametrize(('release', 'config'), each('settings'))
def test_every_setting_can_still_be_given(stored, release, config):
    context = Context(
        load_settings(config, RELEASES[release]['settings'][config], on(stored, config))
    )
    assert build_chain(context)[-1].name == 'model'
    for name in 'classifier', 'unary', 'confidence', 'pairwise', 'psa':
        assert list(context.networks.build(name).parameters())


def test_the_docs_list_what_is_promised():
    page = (ROOT / 'docs/development.md').read_text().partition('## What stays stable')[2]
    names = {path.rpartition('.')[2] for path in THIRD['exports']}.union(
        *THIRD['registries'].values()
    )
    assert names <= set(re.findall(r'`(\w+)`', page))


@pytest.mark.parametrize('config', SECOND_STAGES)
def test_the_second_releases_stages_are_still_found(stored, config):
    recipe = load_settings(config).recipe
    former = {'em.steps': 1} | ({'recipe': f'{recipe}_v1'} if recipe else {})
    chain = build_chain(Context(load_settings(config, on(stored, config), former)))
    assert [f'{stage.name}-{stage.former["31f1741"]}' for stage in chain] == SECOND_STAGES[config]


@pytest.mark.slow
@pytest.mark.parametrize('command', THIRD_STAGES | NEXT_STAGES)
def test_every_config_and_earlier_form_has_the_stages_that_it_had(stored, command):
    config, *options = command.split()
    settings = load_settings(config, on(stored, config), {'em.steps': 2}, parse_options(options))
    found = [stage.folder.name for stage in build_chain(Context(settings))]
    assert found == (THIRD_STAGES | NEXT_STAGES)[command]


def test_a_run_from_masks_in_mixed_precision_on_a_cpu_keeps_its_stages(stored):
    run, masks = stored / 'third/run', stored / 'third/drawn'
    stages, before = set(run.glob('stages/*')), weights(run)
    where = '--data-root', stored / 'data', '--work-dir', run, '--train-masks', masks
    succeed('train-em', HERE / 'third/config.py', *where, '--cfg-options', 'amp=True')
    assert set(run.glob('stages/*')) == stages and weights(run) == before


@pytest.fixture
def second(stored, monkeypatch):
    """The command of the second release's run, whose plugin is in a copy that may be edited."""
    shutil.copytree(HERE, stored / 'mine', ignore=shutil.ignore_patterns('*.xz', 'test_*'))
    config = stored / 'mine/config.py'
    config.write_text(config.read_text().replace('../../configs/', ''))
    monkeypatch.setattr(sys, 'path', list(sys.path))
    where = '--data-root', stored / 'data', '--work-dir', stored / 'second'
    yield 'train-em', stored / 'mine/second/config.py', *where
    forget_plugin()


def forget_plugin():
    sys.modules.pop('squares', None)
    mmseg.registry.TASK_UTILS.module_dict.pop('SquaredSeeds', None)


def test_the_second_releases_run_keeps_its_networks_until_its_plugin_is_edited(stored, second):
    before, printed = weights(stored / 'second'), logged(*second)
    made = re.findall(r'INFO (\S+): \d+ s$', printed, re.MULTILINE)
    assert made == ['features-train', 'features-val'] and weights(stored / 'second') == before
    assert printed.count('made the stages of SquaredSeeds') == 1
    with (stored / 'mine/second/squares.py').open('a') as file:
        file.write('SquaredSeeds.rounds = 2\n')
    forget_plugin()
    assert 'the source of seeds changed' in succeed(*second, '--dry-run')


def test_a_later_argument_orphans_no_run_while_it_has_its_old_value(stored, second, monkeypatch):
    first = 'train-em', HERE / 'config.py', *second[2:5], stored / 'run'
    succeed(*second)
    before = LightHead.__init__

    def init(self, later=1, **kwargs):
        before(self, **kwargs)

    signature = inspect.signature(before)
    *known, rest = signature.parameters.values()
    later = inspect.Parameter('later', inspect.Parameter.KEYWORD_ONLY, default=1)
    init.__signature__ = signature.replace(parameters=[*known, later, rest])
    monkeypatch.setattr(LightHead, '__init__', init)
    monkeypatch.setattr(LightHead, 'added', {'later': 1}, raising=False)
    for words in first, second:
        assert 'to do' not in succeed(*words, '--dry-run')
        changed = '--dry-run', '--cfg-options', 'unary.model.decode_head.later=2'
        assert 'decode_head.later (None -> 2)' in succeed(*words, *changed)
