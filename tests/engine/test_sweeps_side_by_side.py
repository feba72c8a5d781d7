import errno
import fcntl
import json
import shutil
import subprocess

import pytest
from support import PROGRAM, results, succeed

pytestmark = pytest.mark.slow


@pytest.fixture
def sweep(tiny, tmp_path):
    """The command for two variants that share all but their last stages."""
    suite = tmp_path / 'pair.py'
    suite.write_text(
        "common = {'em.steps': 1}\nvariants = dict(a={}, b={'pairwise.iterations': 2})"
    )
    return 'sweep', suite, '--config', tiny, '--work-dir', tmp_path / 'sweep'


def inode(run, stage):
    (path,) = run.glob(f'stages/{stage}-{"[0-9a-f]" * 16}/stage.json')
    return path.stat().st_ino


def test_two_processes_make_each_shared_stage_once(sweep):
    commands = [[*PROGRAM, *map(str, sweep), '--variants', name] for name in 'ab']
    processes = [subprocess.Popen(words, stdout=subprocess.DEVNULL) for words in commands]
    assert [process.wait(300) for process in processes] == [0, 0]
    a, b = (sweep[-1] / name / 'seed0' for name in 'ab')
    for stage in 'features-train', 'step0-classifier-net', 'step1-unary-net', 'step1-mined-score':
        assert inode(a, stage) == inode(b, stage)


def test_scores_are_not_taken_from_a_run_with_other_weights(sweep, monkeypatch):
    """Without locks, two processes may each train a network that has one fingerprint."""

    def no_locks(*args):
        raise OSError(errno.ENOLCK, 'No locks available')

    monkeypatch.setattr(fcntl, 'flock', no_locks)
    succeed(*sweep, '--variants', 'a')
    a, b = (sweep[-1] / name / 'seed0' for name in 'ab')
    later = 'step1-unary-[0-9a-f]*', '*-score-*', '*confidence*', '*mined*', '*pair*', '*energy*'
    shutil.copytree(a, b, ignore=shutil.ignore_patterns(*later, 'model-*'))
    (record,) = b.glob('stages/step1-unary-net-*/stage.json')
    record.write_text(json.dumps(json.loads(record.read_text()) | {'made': 1.0}))
    succeed(*sweep, '--variants', 'b')
    assert inode(a, 'step0-seeds-score') == inode(b, 'step0-seeds-score')
    for stage in 'step1-unary', 'step1-unary-score', 'step1-confidence-net':
        assert inode(a, stage) != inode(b, stage)


def test_labels_are_exported_after_the_features_were_deleted(tiny, finished, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run', ignore=shutil.ignore_patterns('features-*'))
    for name, folder in ('with', finished), ('without', run):
        succeed('export-labels', tiny, '--work-dir', folder, '--out', tmp_path / name)
    first, second = (
        [path.read_bytes() for path in sorted(tmp_path.glob(f'{name}/ann_dir/train/*'))]
        for name in ('with', 'without')
    )
    assert first == second and len(first) == 40 and results(run)['complete']
