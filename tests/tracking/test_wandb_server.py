"""W&B goes where wandb's own commands have sent it, with its whole history."""

import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import wandb
from kinds import generate
from support import command, refuse, results, succeed, wandb_records
from wandb_server import KEY, serving

import mmseg_iaffinity
from mmseg_iaffinity.engine.training import runner
from mmseg_iaffinity.tracking import wandb_run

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
    next(v for id, v in store.versions.items() if id.startswith('model'))['state'] = 'PENDING'
    assert 'did not' not in succeed(
        'make-tables', 'wandb://team/project/trial', '--out', tmp_path / 'tables', '--only-mine'
    )
    change = scores['no_mining'] - scores['full']
    row = f'| no_mining | 1 | {scores["no_mining"]:.1f} | {change:+.1f} ('
    assert row in (tmp_path / 'tables/variants.md').read_text()
    logged = {id for run, id in store.made if run in runs and id.startswith('results-')}
    assert len(logged) == 2 and {id for run, id in store.used if run not in runs} == logged
    assert not {id for run, id in store.made if run not in runs} & logged
    assert (server.upserts[-1]['entity'], server.upserts[-1]['project']) == ('team', 'project')
    assert 'no finished run' in refuse('report', 'wandb://team/project/other', '--out', tmp_path)
    assert 'ENTITY/PROJECT' in refuse('report', 'wandb://team', '--out', tmp_path)


def test_own_data_stays_on_the_machine_until_its_user_says_otherwise(server, tmp_path, monkeypatch):
    monkeypatch.setenv('WANDB_BASE_URL', server.url)
    monkeypatch.setenv('WANDB_API_KEY', KEY)
    data, run = generate(tmp_path / 'patients', 'findings', 8, 2), tmp_path / 'secret-place/run'
    words = 'train-em', 'folder_lite', '--data-root', data, '--work-dir', run
    words += '--schedule-scale', 0.005, '--cfg-options', 'em.steps=1', 'view.size=(64,64)'
    assert 'wandb.online=True' in succeed(*words)
    succeed('make-tables', run, '--out', tmp_path / 'tables', '--only-mine')
    assert not server.requests and not list(run.glob('wandb/*/files/media/images'))
    records = wandb_records(run)
    staged = [Path(entry.local_path) for r in records for entry in r.artifact.manifest.contents]
    log = str(records) + ''.join(path.read_text('latin-1') for path in staged if path.is_file())
    names = [path.stem for path in data.rglob('*.png')]
    assert 'val/pairwise/miou' in log and '"classes"' in log and names
    assert [w for w in ('patients', 'secret-place', f'"{socket.gethostname()}"') if w in log] == []
    assert [name for name in names if f'"{name}":' in log] == []
    assert 'sample images' not in succeed(*words, 'wandb.online=True')
    assert server.lines and not any('samples/' in line for line in server.lines.values())
    sent = {(each.get('host'), each.get('program')) for each in server.upserts}
    assert set().union(*sent) <= {None, '', 'hidden', 'iaffinity'}
    server.lines.clear()
    assert 'sample images' in succeed(*words, 'wandb.online=True', 'wandb.pictures=True')
    assert any('samples/' in line for line in server.lines.values())


@pytest.fixture
def again(tiny, finished, tmp_path):
    """A command that has nothing left to do but to log."""
    run = shutil.copytree(finished, tmp_path / 'run')
    return 'train-em', tiny, '--work-dir', run, '--cfg-options', 'wandb.enabled=True'


def test_another_project_or_a_deleted_run_gets_the_whole_history(server, again, monkeypatch):
    ids = set()
    for project in 'first', 'second', 'second':
        monkeypatch.setenv('WANDB_PROJECT', project)
        server.lines.clear()  # so the server has no such run
        succeed(*again)
        assert_whole(server, again[3])
        assert project in {each['project'] for each in server.upserts}
        ids.add(server.upserts[-1]['name'])
    succeed(*again)
    assert_whole(server, again[3])
    assert len(ids) == 3 and server.upserts[-1]['name'] in ids


def test_a_blocked_artifact_store_holds_nothing_up(server, words, monkeypatch):
    server.store_open.clear()
    monkeypatch.setattr(wandb_run, 'FINISH_SECONDS', 2)
    monkeypatch.setattr(wandb_run, 'USE_SECONDS', 0)
    assert 'W&B failed' in succeed(*words) and results(words[3])['complete']


def test_train_inside_a_users_own_run_goes_online_too(server, again):
    with wandb.init(project='theirs', settings=wandb.Settings(silent=True)) as theirs:
        mmseg_iaffinity.train(again[1], work_dir=again[3], options={'wandb.enabled': True})
        assert wandb.run is theirs
    wandb.teardown()
    assert_whole(server, again[3])


def test_tables_of_runs_that_did_not_log_are_not_logged(server, finished, tmp_path):
    words = 'make-tables', finished, '--out', tmp_path / 'tables', '--only-mine'
    succeed(*words)
    assert not server.requests
    succeed(*words, '--wandb')
    assert server.lines and not any(id.startswith('results') for id in server.artifacts.versions)
