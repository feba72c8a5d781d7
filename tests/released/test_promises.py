"""Programs and files from the first release keep working."""

import argparse
import importlib
import inspect
import json
import shutil
import tarfile
from pathlib import Path

import mmseg.registry
import numpy as np
import pytest
from PIL import Image
from support import results, succeed, weights

from mmseg_iaffinity.cli import COMMANDS
from mmseg_iaffinity.datasets.generated import CLASSES
from mmseg_iaffinity.em import suite
from mmseg_iaffinity.em.chain import build_chain
from mmseg_iaffinity.em.config import load_settings, read_config
from mmseg_iaffinity.em.context import Context
from mmseg_iaffinity.em.records import defaults_of
from mmseg_iaffinity.formats.released import DEFAULTS
from mmseg_iaffinity.reporting.runs import COMMITTED, Run
from mmseg_iaffinity.reporting.studies import essential
from mmseg_iaffinity.resources import CONFIGS

HERE = Path(__file__).parent
INTERFACE, STAGES = (json.loads((HERE / f'{n}.json').read_text()) for n in ('interface', 'stages'))
UNUSED = {'psa.model.in_channels': None}
AS_VOC = {'dataset.train': 'train', 'dataset.classes': list(CLASSES)}


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(HERE / 'stored.tar.xz') as archive:
        archive.extractall(tmp_path, filter='data')
    return tmp_path


def resume(stored, *words):
    where = '--data-root', stored / 'data', '--work-dir', stored / 'run'
    return succeed('train-em', HERE / 'config.py', *where, *words)


@pytest.mark.parametrize(
    ('model', 'images', 'masks'),
    [
        ('run', 'data/JPEGImages', 'masks-run'),
        ('packed.safetensors', 'data/JPEGImages', 'masks-packed'),
        ('voc', 'astronaut.png', 'masks-voc'),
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
        assert now == {**then, 'foreground_miou': pytest.approx(mean, abs=0.01)}
    # Its inherited `psa` section, which it does not use, did not fit its backbone before.
    assert dict(essential(Run(run)), **UNUSED) == dict(essential(Run(old)), **UNUSED)
    assert 'unary' in succeed('compare', old, run)


def test_a_stored_run_goes_on_from_where_it_was_even_without_its_features(stored):
    for pattern in 'features-*', 'step1-pairwise-[0-9a-f]*', 'step1-energy-*', 'model-*':
        for folder in stored.glob(f'run/stages/{pattern}'):
            shutil.rmtree(folder)
    printed = resume(stored, '--cfg-options', 'em.steps=2')
    trained = [line.partition(':')[0] for line in printed.splitlines() if '-net: ' in line]
    assert trained == ['step2-unary-net', 'step2-confidence-net', 'step2-pairwise-net']


@pytest.mark.parametrize('command', STAGES)
def test_the_stages_of_shipped_configs_are_still_found(stored, command):
    config, *options = command.split()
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


@pytest.mark.parametrize('config', ['voc_lite', 'voc_lite_plus'])
def test_the_committed_runs_are_of_todays_configs(real_data, config):
    context = Context(load_settings(config, {'dataset.data_root': str(real_data / 'VOCdevkit')}))
    stages = results(COMMITTED / config / 'full/seed0')['provenance']['stages']
    found = [stage.former[1] for stage in build_chain(context)]
    assert found == [stage['fingerprint'] for stage in stages]


def test_every_default_is_in_the_table_that_stored_runs_are_read_by():
    known = mmseg.registry.MODELS.module_dict | mmseg.registry.TASK_UTILS.module_dict
    for name in {*INTERFACE['registries']['MODELS'], *INTERFACE['registries']['TASK_UTILS']}:
        if name != 'IAffinitySegmentor':  # no config names it
            assert defaults_of(known[name]).keys() == DEFAULTS[name].keys(), name


@pytest.mark.parametrize('path', INTERFACE['exports'])
def test_an_export_takes_the_arguments_that_it_took(path):
    module, _, name = path.rpartition('.')
    thing = getattr(importlib.import_module(module), name)
    now = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]
    then = INTERFACE['exports'][path]
    positional = [each for each in then if each[1] == 'POSITIONAL_OR_KEYWORD']
    assert now[: len(positional)] == positional and all(each in now for each in then)
    assert all(default is not None for *_, default in [each for each in now if each not in then])
    assert all(hasattr(thing, method) for method in INTERFACE['methods'].get(path, []))


def test_registry_names_flags_suite_keys_and_config_files_are_still_there():
    for registry, names in INTERFACE['registries'].items():
        assert set(names) <= getattr(mmseg.registry, registry).module_dict.keys()
    for command, flags in INTERFACE['flags'].items():
        parser = argparse.ArgumentParser()
        module = importlib.import_module(f'mmseg_iaffinity.cli.{COMMANDS[command][0]}')
        module.add_arguments(parser, command)
        assert set(flags) <= {flag for action in parser._actions for flag in action.option_strings}
    assert set(INTERFACE['suite']) <= suite.KEYS.keys()
    assert all(read_config(CONFIGS / name) for name in INTERFACE['configs'])
    plus = read_config(CONFIGS / '_base_/schedules/lite_plus.py')
    assert plus.mining.type == 'RegionVoting'


@pytest.mark.parametrize('config', INTERFACE['settings'])
def test_every_setting_can_still_be_given(stored, config):
    own = {**AS_VOC, 'dataset.data_root': str(stored / 'data'), 'work_dir': str(stored / 'x')}
    context = Context(load_settings(config, INTERFACE['settings'][config], own))
    assert build_chain(context)[-1].name == 'model'
    for name in 'classifier', 'unary', 'confidence', 'pairwise', 'psa':
        assert list(context.networks.build(name).parameters())
