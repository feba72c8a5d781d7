"""W&B goes where wandb's own commands have sent it, with its whole history."""

import json
import shutil
import subprocess
import sys

import pytest
from support import command, refuse, results, succeed
from wandb_server import KEY, serving

from mmseg_iaffinity.engine.training import runner

pytestmark = pytest.mark.slow


def wandb_command(*words):
    done = subprocess.run(
        [sys.executable, '-m', 'wandb', *words], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server that the user has logged in to."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv('no_proxy', '127.0.0.1')
    monkeypatch.setenv('NETRC', str(tmp_path / 'netrc'))
    monkeypatch.setenv('WANDB_CONFIG_DIR', str(tmp_path / 'config'))
    with serving() as listening:
        wandb_command('login', '--host', listening.url, KEY)
        listening.requests.clear()
        yield listening


@pytest.fixture
def words(tiny, finished, tmp_path):
    """A command that has the second step left to do."""
    skipped = shutil.ignore_patterns('step2-*', 'model-*')
    run = shutil.copytree(finished, tmp_path / 'run', ignore=skipped)
    options = 'wandb.enabled=True', 'checkpoint_seconds=0'
    return 'train-em', tiny, '--work-dir', run, '--cfg-options', *options


def interrupt(words, monkeypatch):
    """Run until the sixth iteration of the second unary."""
    real = runner._StageHook.before_train_iter

    def stop(self, runner, batch_idx, data_batch=None):
        if (self.name, batch_idx) == ('step2-unary-net', 5):
            raise KeyboardInterrupt
        real(self, runner, batch_idx, data_batch)

    with monkeypatch.context() as patch:
        patch.setattr(runner._StageHook, 'before_train_iter', stop)
        assert command(*words)[0] == 130


def assert_whole(server, run):
    history = [json.loads(line) for _, line in sorted(server.lines.items())]
    assert [row['_step'] for row in history] == [*range(len(history))]  # the server goes by these
    assert [row['unary/iteration'] for row in history if 'unary/loss' in row] == [*range(1, 81)]
    for row in results(run)['metrics']:
        key = f'{row["split"]}/{row["stage"]}/miou'
        assert [h[key] for h in history if key in h and h['em_step'] == row['step']] == [
            row['miou']
        ]


@pytest.mark.parametrize('switch', ['offline', 'disabled'])
def test_nothing_is_sent_after_wandb_offline(server, words, monkeypatch, switch):
    monkeypatch.setenv('WANDB_BASE_URL', server.url)
    monkeypatch.setenv('WANDB_API_KEY', KEY)
    wandb_command(switch)
    server.requests.clear()
    printed = succeed(*words)
    assert not server.requests and ('W&B logs offline' in printed) == (switch == 'offline')


def test_wandb_login_is_enough_and_a_resumed_run_sends_each_value_once(server, words, monkeypatch):
    interrupt(words, monkeypatch)
    assert f'W&B: {server.url}' in succeed(*words)
    assert_whole(server, words[3])


def test_a_resumed_offline_run_is_whole_when_synced(server, words, monkeypatch):
    wandb_command('offline')
    interrupt(words, monkeypatch)
    assert 'wandb sync' in succeed(*words)
    logs = list(words[3].glob('wandb/offline-run-*'))
    assert len(logs) == 2
    wandb_command('online')
    wandb_command('sync', *logs)
    assert_whole(server, words[3])


def test_two_machines_make_one_table_from_wandb_alone(server, tiny, finished, tmp_path):
    scores = {}
    for name, option in ('full', 'em.mining=True'), ('no_mining', 'em.mining=False'):
        suite, folder = tmp_path / f'{name}.py', tmp_path / name / 'trial'
        suite.write_text(f'variants = dict({name}=dict())')
        shutil.copytree(finished, folder / name / 'seed0')
        (folder / 'sweep.json').write_text('{"format": 1, "runs": []}')
        options = option, 'em.steps=1', 'wandb.enabled=True', 'wandb.log_model=True'
        server.lines.clear()  # it keeps the history of one run
        said = succeed(
            'sweep', suite, '--config', tiny, '--work-dir', folder, '--cfg-options', *options
        )
        assert 'W&B did not' not in said and 'W&B failed' not in said
        scores[name] = results(folder / name / 'seed0')['metrics'][-1]['miou']
        shutil.rmtree(tmp_path / name)
    store, runs = server.artifacts, list(server.artifacts.groups)
    kinds = [
        [name.partition('-')[0] for name in store.names(p, runs[0])]
        for p in (store.used, store.made)
    ]
    assert kinds[0] == ['data'] and {'model', 'results'} <= set(kinds[1])
    assert store.names(store.used, runs[0]) == store.names(store.used, runs[1])
    server.lines.clear()
    succeed(
        'make-tables', 'wandb://team/project/trial', '--out', tmp_path / 'tables', '--only-mine'
    )
    change = scores['no_mining'] - scores['full']
    row = f'| trial | no_mining | full | val | 1 | {scores["no_mining"]:.1f} | {change:+.1f} ('
    assert row in (tmp_path / 'tables/variants.md').read_text()
    logged = {id for run, id in store.made if run in runs and id.startswith('results-')}
    assert len(logged) == 2 and {id for run, id in store.used if run not in runs} == logged
    assert 'no finished run' in refuse('report', 'wandb://team/project/other', '--out', tmp_path)
    assert 'ENTITY/PROJECT' in refuse('report', 'wandb://team', '--out', tmp_path)
