"""The examples of docs/extending.md, as a user would run them."""

import csv
import re
import shutil

import pytest
from plugins import centre_config, edit, forget, to_do
from support import logged, refuse, results, scores, succeed

from mmseg_iaffinity.engine.config.loading import load_settings

QUICK = '--cfg-options', 'view.size=(64,64)', 'em.steps=1', 'wandb.enabled=False'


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
