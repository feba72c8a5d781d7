import shutil
import subprocess
import sys

import pytest
from support import refuse, succeed

from mmseg_iaffinity.cli import COMMANDS
from mmseg_iaffinity.resources import ROOT


@pytest.mark.parametrize(
    ('words', 'message'),
    [
        ('--data-root nowhere', 'no data folder nowhere'),
        ('--schedule-scale 0', 'schedule_scale must be above 0'),
        ('--seed -1', 'seed must be 0 or more'),
        ('--launcher pytorch', 'torchrun'),
        ('--cfg-options em.step=1', 'no setting em.step. Did you mean steps?'),
        ('--cfg-options unray.iterations=1', 'Did you mean unary?'),
        ('--cfg-options em.steps=two', 'em.steps must be a whole number'),
        ('--cfg-options em.steps', 'KEY=VALUE'),
        ('--cfg-options em.method=crf', 'em.method must be'),
        ('--cfg-options pretrained.resnt=random', 'Did you mean resnet?'),
        ('--cfg-options mining.threshold=70', 'threshold must be'),
        ('--cfg-options superpixels.size=1', "argument 'size'"),
        ('--cfg-options dataset.colour=1', "argument 'colour'"),
        ('--cfg-options pairwise.model.merge=sum', 'pairwise.model does not work'),
        ('--cfg-options confidence.model.in_channels=7', 'Check confidence.model'),
        ('--cfg-options unary.model.type=Nope', 'Nope is not in'),
        ('--cfg-options unary.optim_wrapper.optimizer.rate=1', 'unary.optim_wrapper does not work'),
    ],
)
def test_a_bad_argument_is_named_before_anything_is_written(tiny, tmp_path, words, message):
    assert message in refuse('train-em', tiny, '--work-dir', tmp_path / 'run', *words.split())
    assert not (tmp_path / 'run').exists()


def test_bad_configs(tiny, tmp_path):
    assert 'Did you mean voc_lite?' in refuse('train-em', 'configs/voc_light.py')
    (tmp_path / 'a.py').write_text('em = dict(')
    assert 'a.py does not load: SyntaxError' in refuse('train-em', tmp_path / 'a.py')
    (tmp_path / 'b.py').write_text(f'_base_ = [{str(tiny)!r}]\npairwize = dict(iterations=1)')
    assert 'Did you mean pairwise?' in refuse('train-em', tmp_path / 'b.py')
    (tmp_path / 'c.py').write_text(f'_base_ = [{str(tiny)!r}]\nlength = 3\nem = dict(steps=length)')
    assert 'step3-unary' in succeed('train-em', tmp_path / 'c.py', '--dry-run')


def test_missing_and_unreadable_images_are_named_together(tiny, data, tmp_path):
    root = shutil.copytree(data, tmp_path / 'data')
    (root / 'JPEGImages/train_00001.jpg').unlink()
    (root / 'JPEGImages/val_00002.jpg').write_text('<html>')
    message = refuse('train-em', tiny, '--data-root', root, '--work-dir', tmp_path / 'run')
    assert (
        'train_00001.jpg cannot be read' in message and 'val_00002.jpg is not a readable' in message
    )


def test_other_folders_are_left_alone(tiny, tmp_path):
    (tmp_path / 'results.json').write_text('mine')
    assert 'not empty and is not a run' in refuse('train-em', tiny, '--work-dir', tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['mine']
    (tmp_path / 'run.json').write_text('{"format": 2}')
    assert 'Upgrade' in refuse('train-em', tiny, '--work-dir', tmp_path)


def test_every_command_has_a_tool_and_help_imports_nothing_heavy():
    assert {path.stem.replace('_', '-') for path in ROOT.glob('tools/*.py')} == set(COMMANDS)
    words = [sys.executable, '-X', 'importtime', ROOT / 'tools/train_em.py', '--help']
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert '--dry-run' in done.stdout and not imported & {'torch', 'numpy', 'mmengine', 'PIL'}
