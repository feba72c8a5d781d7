"""The examples of docs/extending.md, as a user would run them."""

import csv
import re
import shutil
import sys

import pytest
from mmseg.registry import DATASETS, MODELS, TASK_UTILS
from support import logged, refuse, results, scores, succeed

from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.plugin_hashes import source_hash
from mmseg_iaffinity.models import AffinitySeeds
from mmseg_iaffinity.resources import ROOT

QUICK = '--cfg-options', 'view.size=(64,64)', 'em.steps=1', 'wandb.enabled=False'


def forget(folder):
    """As if a new process started: nothing of the user's is imported or registered."""
    names = {path.stem for path in folder.glob('*.py')}
    for registry in MODELS, TASK_UTILS, DATASETS:
        for key, kind in list(registry.module_dict.items()):
            if kind.__module__ in names:
                del registry.module_dict[key]
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, 'dont_write_bytecode', True)  # edits come within a second
    monkeypatch.setattr(sys, 'path', list(sys.path))
    (folder := tmp_path / 'mine').mkdir()
    page = (ROOT / 'docs/extending.md').read_text()
    blocks = re.findall(r'```python\n# (\w+\.py)\n(.*?)```', page, re.DOTALL)
    assert len(blocks) == page.count('```python')
    for name, code in blocks:
        (folder / name).write_text(code)
    yield folder
    forget(folder)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    forget(path.parent)


def to_do(*words):
    lines = succeed('train-em', *words, '--dry-run').splitlines()
    return {line.split()[0]: line.split(None, 2)[2] for line in lines if '  to do' in line}


def test_a_backbone(examples, data, tmp_path, monkeypatch):
    run, config = tmp_path / 'run', examples / 'plain_net_config.py'
    words = config, '--data-root', data, '--work-dir', run, '--schedule-scale', 0.02, *QUICK
    succeed('train-em', *words)
    head = results(run)['provenance']['config']['unary']['model']['decode_head']
    assert (head['in_index'], head['in_channels']) == ([3, 4], [16, 16])
    edit(examples / 'plain_net.py', '.relu()', '.tanh()')
    assert 'the source of features.model.backbone' in to_do(*words)['features-train']
    forget(examples)
    monkeypatch.chdir(examples)
    predict = 'predict', run, data / 'JPEGImages/val_00000.jpg', '--out', tmp_path / 'masks'
    assert '--import plain_net' in refuse(*predict)
    succeed(*predict, '--import', 'plain_net')


def test_a_data_layout(examples, data, tmp_path):
    (photos := tmp_path / 'photos').mkdir()
    for image, tags in zip(sorted(data.glob('JPEGImages/*')), ['cat', 'dog\ncat\n', '', 'dog']):
        shutil.copy(image, photos)
        (photos / f'{image.stem}.txt').write_text(tags)
    where = '--data-root', photos, '--work-dir', tmp_path / 'run', '--schedule-scale', 0.005
    succeed('train-em', examples / 'sidecar_config.py', *where, *QUICK)
    assert results(tmp_path / 'run')['classes'] == ['background', 'cat', 'dog']


@pytest.mark.slow
def test_a_seed_rule_and_a_baseline_appear_under_their_names(examples, tiny, tmp_path):
    sweep, out = tmp_path / 'sweep', tmp_path / 'tables'
    succeed('sweep', examples / 'ideas.py', '--config', tiny, '--work-dir', sweep)
    assert not list(sweep.glob('centre/seed0/stages/step0-classifier*'))
    succeed('make-tables', sweep, '--out', out, '--no-wandb')

    def rows(name):
        with (out / f'{name}.csv').open(encoding='utf-8-sig', newline='') as file:
            return [row for row in csv.reader(file) if 'your run' in str(row)]

    board = {row[2]: row[4] for row in rows('leaderboard_demo_val')}
    baseline = scores(sweep / 'self_training/seed0')[2, 'unary']
    assert board['self_training'] == f'{baseline:.1f}'
    assert board.keys() == {'full', 'centre', 'self_training'}
    studies = {row[0] for row in rows('claims')}
    assert studies == {'demo: tiny (your run)', 'demo: tiny (your run): centre'}
    on_val = rows('baselines')[0]
    assert on_val[1] == 'self_training' and on_val[4] == f'{baseline:.1f}'
    printed = succeed('compare', sweep / 'full/seed0', sweep / 'centre/seed0')
    assert re.search(r'seeds.radius +- +0.3', printed)


@pytest.mark.slow
def test_a_loss_and_a_refiner_go_from_a_sweep_to_a_papers_table(examples, tiny, data, tmp_path):
    sweep, out = tmp_path / 'sweep', tmp_path / 'tables'
    words = '--config', tiny, '--work-dir', sweep, '--schedule-scale', 0.8
    succeed('sweep', examples / 'ablation.py', *words, '--cfg-options', 'em.steps=1')
    succeed('make-tables', sweep, '--out', out, '--only-mine')
    page = (out / 'tables.md').read_text()
    assert 'not run' not in page and 'With schedule x0.8: every row.' in page
    with (out / 'variants.csv').open(encoding='utf-8-sig', newline='') as file:
        table = {row['variant']: row for row in csv.DictReader(file)}
    assert list(table) == ['SPN', 'SPN, smoothed labels', 'PAMR']
    assert table['SPN']['difference'] == 'baseline' and table['PAMR']['random seeds'] == '2'
    board = (out / 'leaderboard_demo_val.csv').read_text()
    assert re.search(r'PAMR,.*your run.*,PAMR,one view', board)
    found = []
    for seed in 0, 1:
        run, packed = sweep / f'pamr/seed{seed}', tmp_path / f'{seed}.safetensors'
        assert abs(scores(run)[1, 'pairwise'] - scores(run)[1, 'unary']) > 0.3
        succeed('pack-model', run, '--out', packed)
        succeed('predict', packed, data / 'JPEGImages/val_*', '--out', tmp_path / 'masks')
        where = '--data-root', data, '--split', 'val', '--config', tiny
        found.append(
            float(re.search(r'mIoU ([\d.]+),', succeed('evaluate', tmp_path / 'masks', *where))[1])
        )
    assert sum(found) / 2 == pytest.approx(float(table['PAMR']['mIoU'].split()[0]), abs=0.15)
    assert 'PAMR cannot be exported' in refuse('export-onnx', run, '--out', tmp_path / 'a.onnx')
    forget(examples)
    assert '--import smoothed_loss pamr' in refuse(
        'predict', packed, data / 'JPEGImages', '--out', out / 'masks'
    )


@pytest.mark.slow
def test_a_plugins_plain_cross_entropy_scores_as_ours_does(examples, tiny, finished, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run')
    (config := examples / 'config.py').write_text(
        f"_base_ = [{str(tiny)!r}]\ncustom_imports = dict(imports=['smoothed_loss'])"
    )
    loss = 'unary.model.decode_head.loss_decode'
    plain = f'{loss}._delete_=True', f'{loss}.type=SmoothedLoss', f'{loss}.smoothing=0'

    def score(*options):
        words = config, '--work-dir', run, '--step', 1, '--cfg-options'
        own = 'unary.model.type=WalkingUnary', 'unary.iterations=120'
        succeed('train-unary', *words, *own, *options)
        return scores(run)[1, 'unary']

    ours = score('unary.model.robust=1')
    assert score('unary.model.robust=1', *plain) == pytest.approx(ours, abs=0.02)
    assert score(*plain) != pytest.approx(ours, abs=0.02)


def test_a_mining_rule(examples, tiny, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(examples)
    words = tiny, '--work-dir', shutil.copytree(finished, tmp_path / 'run'), '--step', 1
    rule = 'custom_imports.imports=[sure_pixels]', 'mining.type=SurePixels', 'mining.threshold=0.8'
    succeed('mine-regions', *words, '--cfg-options', *rule)
    precision = scores(tmp_path / 'run', 'train', 'precision')
    assert precision[1, 'mined'] > precision[1, 'unary']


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


@pytest.mark.parametrize(
    ('wrong', 'message'),
    [
        ('labels + 9', 'not a class from 0 to 3'),
        ('labels * 1.0', 'not integers'),
        ('1 / 0', 'Zero'),
    ],
)
def test_a_rule_that_gives_no_labels_is_refused(
    examples, tiny, tmp_path, monkeypatch, wrong, message
):
    edit(examples / 'centre_seeds.py', 'return labels', f'return {wrong}')
    monkeypatch.chdir(examples)
    rule = 'custom_imports.imports=[centre_seeds]', 'seeds._delete_=True', 'seeds.type=CentreSeeds'
    assert message in refuse(
        'train-em', tiny, '--work-dir', tmp_path / 'run', '--cfg-options', *rule
    )


@pytest.mark.slow
def test_a_method_with_a_network_and_labels_of_its_own(examples, tiny, tmp_path):
    (examples / 'cut.py').write_text(
        """
from dataclasses import dataclass
from mmseg.registry import TASK_UTILS
from mmseg_iaffinity.components import Method

@TASK_UTILS.register_module()
@dataclass
class Cut(Method):
    bias: float = 0

    def build(self, run, *, seeds):
        head = dict(type='LightHead', strides=[8], channels=8)
        settings = dict(
            model=dict(type='UnaryNetwork', decode_head=head), iterations=20, batch_size=4,
            optim_wrapper=dict(optimizer=dict(type='AdamW', lr=0.02)),
        )
        network = run.train('cutter', step=1, labels=seeds, settings=settings)
        run.label('unary', step=1, rule=self, needs_tags=False, network=network)

    def labeller(self, run, network):
        loaded = network.load()
        def label(batch):
            logits = loaded.predict(batch.inputs)
            logits[:, 0] += self.bias
            return logits.argmax(1)
        return label
"""
    )
    config = examples / 'config.py'
    config.write_text(
        f"_base_ = [{str(tiny)!r}]\ncustom_imports = dict(imports=['cut'])\n"
        "em = dict(method=dict(type='Cut'))\n"
    )
    words = 'train-em', config, '--work-dir', tmp_path / 'run', '--cfg-options'
    succeed(*words, 'em.method.bias=99')
    nothing = scores(tmp_path / 'run')[1, 'unary']
    assert '-net: ' not in logged(*words, 'em.method.bias=-99')
    assert scores(tmp_path / 'run')[1, 'unary'] != nothing


def centre_config(examples, tiny, rule="_delete_=True, type='CentreSeeds'"):
    (examples / 'config.py').write_text(
        f"_base_ = [{str(tiny)!r}]\ncustom_imports = dict(imports=['centre_seeds'])\n"
        f'seeds = dict({rule})\n'
    )
    return examples / 'config.py'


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


def test_a_fault_shows_the_users_line_and_inherited_keys_their_remedy(examples, tiny, tmp_path):
    words = '--work-dir', tmp_path / 'run'
    assert '_delete_=True' in refuse(
        'train-em', centre_config(examples, tiny, "type='CentreSeeds'")
    )
    edit(examples / 'centre_seeds.py', 'np.hypot(y, x)', 'np.hypot(y, z)')
    message = refuse('train-em', centre_config(examples, tiny), *words)
    assert re.search(r'centre_seeds.py", line \d+, in label\n +distance = np.hypot', message)
    assert 'rehearsal.py' not in message
    edit(examples / 'centre_seeds.py', 'import numpy as np', 'import numpy as np\nnp.nothing')
    assert 'line 4, in <module>' in refuse('train-em', centre_config(examples, tiny), *words)


def test_a_level_of_one_cell_is_not_taken_for_a_map(examples, data):
    edit(
        examples / 'plain_net.py',
        'return levels',
        'return [*levels, levels[-1].mean((2, 3), True)]',
    )
    words = examples / 'plain_net_config.py', '--data-root', data, '--dry-run'
    assert '1 x 1' in refuse('train-em', *words)


@pytest.mark.parametrize('base', ['voc_lite', 'voc_lite.py', 'configs/voc_lite.py'])
def test_a_base_may_be_a_shipped_config(tmp_path, base):
    (tmp_path / 'mine.py').write_text(f'_base_ = {base!r}')
    assert load_settings(str(tmp_path / 'mine.py')).unary == load_settings('voc_lite').unary
    (tmp_path / 'mine.py').write_text(f'_base_ = {base.replace("lite", "light")!r}')
    assert 'Did you mean voc_lite?' in refuse('train-em', tmp_path / 'mine.py')
