"""An edit to a component's code or defaults makes its stages again, and no others."""

import shutil

import pytest
from plugins import centre_config, edit, forget, to_do
from support import results, succeed

from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.plugin_hashes import source_hash
from mmseg_iaffinity.models import AffinitySeeds


@pytest.mark.slow
def test_an_edit_remakes_exactly_the_stages_that_it_touches(examples, tiny, tmp_path):
    plugin, config = examples / 'centre_seeds.py', examples / 'config.py'
    config.write_text(
        f"_base_ = [{str(tiny)!r}]\ncustom_imports = dict(imports=['centre_seeds'])\n"
        "seeds = dict(_delete_=True, type='CentreSeeds')\nem = dict(steps=1)\n"
    )
    words = config, '--work-dir', tmp_path / 'run'
    succeed('train-em', *words)
    every = {stage['name'] for stage in results(tmp_path / 'run')['provenance']['stages']}
    after_seeds = every - {'features-train', 'features-val', 'superpixels', 'samples'}

    edit(plugin, 'A lone tag is', 'One tag is')
    edit(plugin, '\n\n\n@TASK', '\n\n# A comment\n\n\n@TASK')
    assert not to_do(*words)
    edit(plugin, '= 0.3', '= 0.85')
    assert (todo := to_do(*words)).keys() == after_seeds
    assert 'seeds.radius (0.3 -> 0.85)' in todo['step0-seeds']
    edit(plugin, '= 0.85', '= 0.3')
    assert not to_do(*(same := words))

    edit(plugin, 'radius: float', 'version = 2\n    radius: float')
    assert 'seeds._version (None -> 2)' in to_do(*same)['step0-seeds']
    edit(plugin, 'version = 2', '')
    assert not to_do(*same)
    (examples / 'helper.py').write_text('RIM = 1')
    edit(plugin, 'distance > 1,', 'distance > RIM,')
    edit(
        plugin, '        height, width =', '        from helper import RIM\n        height, width ='
    )
    succeed('make-seeds', *same)
    assert 'step0-seeds' not in to_do(*same)
    edit(examples / 'helper.py', '1', '0.9')
    assert to_do(*same)['step0-seeds'] == 'to do again: the source of seeds changed'


def test_our_own_defaults_count_too(tiny, finished, tmp_path, monkeypatch):
    run = shutil.copytree(finished, tmp_path / 'run')
    words = tiny, '--work-dir', run, '--cfg-options', 'seeds.type=AffinitySeeds'
    succeed('make-seeds', *words)
    assert results(run / 'unfinished')['provenance']['config']['seeds']['reach'] == 0.3
    assert 'step0-seeds' not in to_do(*words, 'seeds.power=3.0', 'seeds.strides=[16,8]')
    defaults = tuple(0.4 if v == 0.3 else v for v in AffinitySeeds.__init__.__defaults__)
    monkeypatch.setattr(AffinitySeeds.__init__, '__defaults__', defaults)
    todo = to_do(*words)
    assert 'seeds.reach (0.3 -> 0.4)' in todo['step0-seeds'] and 'step0-classifier-net' not in todo


def seeds_of(config):
    chain = build_chain(Context(load_settings(str(config))))
    return next(stage.fingerprint for stage in chain if stage.name == 'step0-seeds')


def test_every_statement_of_a_plugins_module_counts_once_it_is_imported(examples, tiny, capsys):
    plugin, config = examples / 'centre_seeds.py', centre_config(examples, tiny)
    edit(plugin, '\n@TASK', "\nCUTS = {}\nCUTS['x'] = 0.5\n@TASK")
    before = seeds_of(config)
    plugin.write_text(plugin.read_text().replace('0.5', '0.6'))
    assert seeds_of(config) == before and 'Restart Python' in capsys.readouterr().out
    forget(examples)
    assert seeds_of(config) != before


def test_a_large_library_beside_a_plugin_is_not_hashed(examples, tiny, capsys):
    (library := examples / 'big_library').mkdir()
    (library / '__init__.py').write_text('\n'.join(f'from . import m{n}' for n in range(120)))
    for number in range(120):
        (library / f'm{number}.py').write_text('X = 1')
    edit(
        examples / 'centre_seeds.py',
        '        height,',
        '        import big_library\n        height,',
    )
    before = seeds_of(config := centre_config(examples, tiny))
    (library / 'm7.py').write_text('X = 2')
    assert seeds_of(config) == before
    assert capsys.readouterr().out.count('big_library is taken for a library') == 1


def test_a_class_from_a_notebook_counts_by_its_code():
    def hash_of(value):
        names = {'__name__': 'a_cell'}
        exec(f'class Rule:\n    def label(self): return {value}', names)
        return source_hash(names['Rule'])

    assert hash_of(1) == hash_of(1) != hash_of(2)
