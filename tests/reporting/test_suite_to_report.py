"""The paper suite on the demo's data, through to tables and a report."""

import csv
import json
import os
import re
import shutil
import statistics
import subprocess
import sys

import pytest
import yaml
from support import PROGRAM, command, refuse, results, scores, succeed, wandb_history, wandb_records

pytestmark = pytest.mark.slow

NASTY = '=1+1 <script>x</script> | \\input{a} $&_#%^~ [猫]'


@pytest.fixture(scope='module')
def sweep(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp('sweep') / 'paper'
    succeed(
        'sweep',
        'paper',
        '--config',
        tiny,
        '--work-dir',
        folder,
        '--seeds',
        0,
        1,
        '--schedule-scale',
        0.25,
    )
    return folder


def own_rows(out, name):
    with (out / f'{name}.csv').open(encoding='utf-8-sig', newline='') as file:
        return [row for row in csv.reader(file) if any('your run' in cell for cell in row)]


def test_equal_stages_are_computed_once_and_a_sweep_resumes(sweep, tiny):
    def inodes(pattern):
        return {path.stat().st_ino for path in sweep.glob(f'*/seed*/stages/{pattern}/stage.json')}

    assert [
        len(inodes(p)) for p in ('superpixels-*', 'step1-unary-net-*', 'step5-unary-net-*')
    ] == [1, 2, 10]
    printed = succeed(
        'sweep',
        'paper',
        '--config',
        tiny,
        '--work-dir',
        sweep,
        '--seeds',
        1,
        '--schedule-scale',
        0.25,
    )
    assert len(re.findall(r'(\d+) stages, \1 already done', printed)) == 7


def test_tables_hold_the_measured_values(sweep, tmp_path):
    succeed('make-tables', sweep, '--out', tmp_path, '--wandb')
    full, without = (
        [scores(sweep / v / f'seed{s}', 'train')[5, 'pairwise'] for s in (0, 1)]
        for v in ('full', 'no_mining')
    )
    first, _, change = own_rows(tmp_path, 'table6')
    assert first[-1] == f'{statistics.mean(full):.1f} ± {statistics.stdev(full):.1f}'
    assert change[-1].startswith(f"'{statistics.mean(full) - statistics.mean(without):+.1f} (")
    claims = own_rows(tmp_path, 'claims')
    effects = '+10.7 +1.4 +1.5 +6.7 -0.019 +8.8 +9.2 +0.8 -7.5 +0.0'
    assert [row[3].lstrip("'") for row in claims] == effects.split()
    assert {row[6] for row in claims} <= {'holds', 'does not hold', 'inconclusive', 'not tested'}
    for name in 'table3', 'table4', 'table5', 'table7', 'table8', 'smoothness':
        assert (rows := own_rows(tmp_path, name)) and 'not run' not in str(rows)
    assert len(own_rows(tmp_path, 'leaderboard_demo_val')) == 6
    assert not own_rows(tmp_path, 'table1') + own_rows(tmp_path, 'leaderboard_voc_2012_val')
    assert 'iaffinity sweep main --variants voc_vgg16' in (tmp_path / 'table1.md').read_text()
    logged = {key for row in wandb_history(tmp_path) for key in row if key.endswith('._type')}
    written = [*tmp_path.glob('*.csv'), *tmp_path.glob('*.png')]
    assert logged == {f'{path.stem}._type' for path in written} > {'steps._type'}


@pytest.fixture
def results_only(sweep, tmp_path):
    return shutil.copytree(
        sweep, tmp_path / 'copy', ignore=shutil.ignore_patterns('stages', '*.pth')
    )


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_incomplete_runs_are_named_and_left_out(results_only, tmp_path):
    (results_only / 'no_mining/seed0/results.json').write_text('{"format": 1, "metr')
    edit(results_only / 'no_mining/seed1/results.json', lambda r: r.update(complete=False))
    edit(results_only / 'psa/seed0/results.json', lambda r: r['metrics'][0].update(miou=None))
    (results_only / 'no_affinity/seed0/counts.npz').write_bytes(b'PK')
    shutil.rmtree(results_only / 'no_smoothness/seed1')
    printed = succeed('make-tables', results_only, '--out', tmp_path / 'out', '--no-wandb')
    page = (tmp_path / 'out/incomplete.csv').read_text()
    for name in (
        'no_mining/seed0',
        'no_mining/seed1',
        'psa/seed0',
        'no_affinity/seed0',
        'no_smoothness/seed1',
    ):
        assert (
            f'Warning: copy/{name} is incomplete' in printed and f'copy/{name},incomplete' in page
        )
    assert own_rows(tmp_path / 'out', 'table6')[1][2:] == ['0', *['not run'] * 5]
    assert '±' not in own_rows(tmp_path / 'out', 'table3')[1][-1] and str(tmp_path) not in page


@pytest.fixture
def nastily_named(results_only):
    def rename(found):
        found['provenance']['data']['name'] = found['classes'][1] = NASTY

    for path in results_only.glob('*/*/results.json'):
        edit(path, rename)
    return results_only


def test_names_stay_text_and_the_report_stands_alone(nastily_named, tmp_path):
    out = tmp_path / 'out'
    succeed('make-tables', nastily_named, '--out', out, '--no-wandb')
    succeed('report', nastily_named, '--out', out)
    page = (out / 'report.html').read_text()
    assert '<script' not in page and '&lt;script&gt;' in page
    assert set(re.findall(r'(?:src|href)="(.)', page)) == {'d', '#'}
    assert {p.name[7:-4] for p in out.glob('study1-*')} == {
        'scores',
        'classes',
        'steps',
        'mined',
        'gates',
    }
    assert own_rows(out, 'table6')[0][0].startswith("'=1+1")
    assert r'&lt;script&gt;x&lt;/script&gt; \| \\input{a} \$' in (out / 'table6.md').read_text()
    tex = (out / 'table6.tex').read_text()
    assert r'\textbackslash{}input\{a\} \$\&\_\allowbreak{}\#\%' in tex


@pytest.mark.skipif(not shutil.which('pdflatex'), reason='pdflatex is not installed')
def test_the_latex_compiles_whatever_the_names(nastily_named, tmp_path):
    succeed('make-tables', nastily_named, '--out', tmp_path, '--no-wandb')
    words = 'pdflatex', '-halt-on-error', 'tables.tex'
    done = subprocess.run(words, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:]


def test_reports_need_no_torch(sweep, tmp_path):
    code = "import sys; sys.modules['torch'] = None\n"
    code += 'from mmseg_iaffinity.cli import main; sys.exit(main())'
    for name in 'make-tables', 'report':
        subprocess.run([sys.executable, '-c', code, name, '--out', tmp_path], check=True)


def test_compare(sweep):
    printed = succeed('compare', sweep / 'full/seed0', sweep / 'no_mining/seed0/results.json')
    assert re.search(r'em.mining +True +False', printed)
    assert re.search(r'1 +unary +val +miou .* \+0.00 \(\+0.00 to \+0.00\)', printed)


def test_a_grid_goes_on_past_a_failed_run(tiny, tmp_path):
    suite = tmp_path / 'rates.py'
    suite.write_text(
        "common = dict(em=dict(steps=1))\ngrid = {'unary.optim_wrapper.optimizer.lr': [1e30, 0.01]}"
    )
    assert 'add --config' in refuse('sweep', suite)
    status, printed = command('sweep', suite, '--config', tiny, '--work-dir', tmp_path / 'out')
    assert status == 1 and '1 of 2 runs failed' in printed and 'NaN' in printed
    assert results(tmp_path / 'out/unary.optim_wrapper.optimizer.lr=0.01/seed0')['complete']


def test_the_wandb_sweep_runs_as_an_agent_would_run_it(tiny, tmp_path):
    options = (
        '--cfg-options',
        'em.steps=1',
        'wandb.enabled=True',
        '--wandb-sweep',
        tmp_path / 'sweep.yaml',
    )
    succeed('sweep', 'paper', '--config', tiny, '--work-dir', tmp_path / 'out', *options)
    found = yaml.safe_load((tmp_path / 'sweep.yaml').read_text())
    assert not (tmp_path / 'out').exists() and found['parameters']['random-seed'] == {
        'values': [0, 1, 2]
    }
    assert found['command'][:2] + found['command'][-1:] == ['${env}', 'iaffinity', '${args}']
    assert 'no_mining' in found['parameters']['variants']['values']
    chosen = '--variants=no_mining', '--random-seed=2'
    agent = {**os.environ, 'WANDB_SWEEP_ID': 'sweep1', 'WANDB_RUN_ID': 'agent1'}
    subprocess.run([*PROGRAM, *found['command'][2:-1], *chosen], env=agent, check=True)
    (run,) = (tmp_path / 'out').glob('*/seed*')
    (start,) = [record.run for record in wandb_records(run) if record.HasField('run')]
    assert (start.run_id, start.sweep_id, start.run_group) == ('agent1', 'sweep1', 'out')
    assert start.display_name == 'no_mining-seed2' and results(run)['complete']
