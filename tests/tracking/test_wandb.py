import json
import shutil

import pytest
import wandb
from support import results, succeed, wandb_history, wandb_records

from mmseg_iaffinity.tracking import console


@pytest.mark.slow
def test_the_offline_file_holds_the_right_values_at_the_right_steps(tiny, finished, tmp_path):
    # Step 1 is found done and step 2 is trained, so both ways of logging are seen.
    run = shutil.copytree(finished, tmp_path / 'run', ignore=shutil.ignore_patterns('step2-*'))
    words = 'train-em', tiny, '--work-dir', run, '--cfg-options', 'wandb.enabled=True'
    assert f'wandb sync {run}/wandb/' in succeed(*words)
    succeed(*words)
    records, history = wandb_records(run), wandb_history(run)
    (start,) = [record.run for record in records if record.HasField('run')]
    config = {item.key: json.loads(item.value_json) for item in start.config.update}
    assert config['em']['steps'] == 2 and config['dataset']['data_root'] == '<DATA_ROOT>'
    for row in results(run)['metrics']:
        key = f'{row["split"]}/{row["stage"]}'
        logged = [h for h in history if f'{key}/miou' in h and h['em_step'] == row['step']]
        assert [(h[f'{key}/miou'], h[f'{key}/precision']) for h in logged] == [
            (row['miou'], row['precision'])
        ]
    curves = [
        json.loads(path.read_text()) for path in sorted(run.glob('stages/*-unary-net-*/curve.json'))
    ]
    expected = list(enumerate((point['loss'] for curve in curves for point in curve), 1))
    assert [
        (h['unary/iteration'], h['unary/loss']) for h in history if 'unary/loss' in h
    ] == expected
    axes = {record.metric.name: record.metric.step_metric for record in records}
    assert (axes['pairwise/loss'], axes['val/pairwise/miou']) == ('pairwise/iteration', 'em_step')
    tables = [
        json.loads(path.read_text())
        for path in run.glob('wandb/offline*/files/media/table/classes/val/pairwise*')
    ]
    assert results(run)['metrics'][-1]['class_iou'] in [
        [row[1] for row in t['data']] for t in tables
    ]
    assert any('samples/pairwise.all_masks' in h for h in history)


@pytest.mark.parametrize('part', ['init', 'Table'])
def test_a_failure_of_wandb_never_stops_training(tiny, finished, tmp_path, monkeypatch, part):
    run = shutil.copytree(finished, tmp_path / 'run', ignore=shutil.ignore_patterns('step2-pair*'))
    monkeypatch.setattr(wandb, part, lambda **_: 1 / 0)
    printed = succeed('train-em', tiny, '--work-dir', run, '--cfg-options', 'wandb.enabled=True')
    assert (
        printed.count('W&B failed') == 1 and results(run)['metrics'] == results(finished)['metrics']
    )


def test_progress_in_a_log_gives_the_time_left(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr('tqdm.std.time', lambda: now[0])
    with console.Console().progress('unary', 100, done=20) as advance:
        now[0] = 60
        advance(20)
    line = capsys.readouterr().out.strip()
    assert line.replace('█', '#') == f'unary |{"#" * 8:20}| 40/100, 03:00 left'
