import json
import shutil
from statistics import fmean

import pytest

from mmseg_iaffinity.evaluation.intervals import Difference
from mmseg_iaffinity.reporting.claims import CLAIMS, claims_table, verdict
from mmseg_iaffinity.reporting.collection import collect
from mmseg_iaffinity.reporting.leaderboards import leaderboards
from mmseg_iaffinity.reporting.overview import overview
from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.reporting.studies import studies

HELPS, PSA, PLATEAU = CLAIMS[0], CLAIMS[-2], CLAIMS[-1]


@pytest.mark.parametrize(
    ('claim', 'low', 'high', 'by_seed', 'expected'),
    [
        (HELPS, 0.1, 2, (1, 1), 'holds'),
        (HELPS, -0.1, 2, (1, 1), 'inconclusive'),
        (HELPS, 0.1, 2, (3, -1), 'inconclusive'),
        (HELPS, -2, -0.1, (-1,), 'does not hold'),
        (PSA, -2, -0.1, (-1,), 'holds'),
        (PSA, 0.1, 2, (1,), 'does not hold'),
        (PLATEAU, -0.9, 0.9, (0,), 'holds'),
        (PLATEAU, 0.5, 1.5, (0.9,), 'inconclusive'),
        (PLATEAU, 1.1, 2, (1.5,), 'does not hold'),
    ],
)
def test_verdict(claim, low, high, by_seed, expected):
    assert verdict(claim, Difference((low + high) / 2, low, high, by_seed)) == expected


def test_ranks_start_again_for_each_supervision():
    voc, coco = leaderboards([])
    assert [row[2] for row in voc.rows if row[1] == '1'] == ['DHR on Swin-L', 'AISI', 'ModuSeg']
    assert [row[2] for row in coco.rows if row[1] == '1'] == ['DHR', 'ModuSeg']
    assert {row[3].split()[0] for row in voc.rows + coco.rows} == {'published'}


def test_a_leaderboard_shows_few_columns_and_its_csv_has_all():
    boards = leaderboards(collect([]).runs)
    assert [board.title.split()[1] for board in boards[:4]] == ['VOC', 'VOC', 'VOC', 'COCO']
    assert max(len(board.shown().columns) for board in boards) <= 9
    assert 'mIoU' in boards[1].shown().columns and 'without background' in boards[-1].markdown()
    assert 'core-minutes' in boards[1].csv() and 'core-minutes' not in boards[1].markdown()


def mean(variant, stage, split, step=5, measure='miou'):
    return fmean(
        row[measure]
        for path in COMMITTED.glob(f'voc_lite/{variant}/seed*/results.json')
        for row in json.loads(path.read_text())['metrics']
        if (row['stage'], row['step'], row['split']) == (stage, step, split)
    )


def test_each_claim_is_measured_on_the_papers_split():
    table = claims_table(studies(list(map(RunResults, COMMITTED.glob('voc_lite/*/*')))))
    train, val = (mean('full', 'pairwise', split) for split in ('train', 'val'))
    mined, unary = (mean('full', s, 'train', measure='precision') for s in ('mined', 'unary'))
    wanted = {
        0: val - mean('full', 'pairwise', 'val', step=1),
        1: train - mean('full', 'unary', 'train'),
        2: mined - unary,
        3: train - mean('no_mining', 'pairwise', 'train'),
        5: train - mean('no_affinity', 'unary', 'train'),
        6: val - mean('no_affinity', 'unary', 'val'),
    }
    found = {number: float(table.rows[number][4].split()[0]) for number in wanted}
    assert found == pytest.approx(wanted, abs=0.051)


@pytest.mark.parametrize('idle_step', [None, 2, 5])
def test_no_verdict_rests_on_an_spn_that_is_the_identity(idle_step, tmp_path):
    runs = []
    for variant in 'full', 'no_mining':
        folder = shutil.copytree(COMMITTED / f'voc_lite/{variant}/seed0', tmp_path / variant)
        results = json.loads((folder / 'results.json').read_text())
        for row in results['energy']:
            row['changed'] = 0.01 if (variant, row['step']) == ('no_mining', idle_step) else 3
        (folder / 'results.json').write_text(json.dumps(results))
        runs.append(RunResults(folder))
    table, wanted = claims_table(studies(runs)), ['Mining helps', 'Mining lowers the energy']
    assert [row[1] for row in table.rows if row[-1] == 'not tested'] == wanted * bool(idle_step)
    assert any('the no_mining run' in note for note in table.notes) == bool(idle_step)
    rows = overview(runs, studies(runs)).rows
    assert [row[0] for row in rows if 'not tested' in row[3]] == ['6', '7'] * bool(idle_step)
    assert len(rows) == 9 and all(row[4].startswith('never run: iaffinity sweep') for row in rows)


def test_an_spn_is_judged_by_the_labelled_pixels_in_results_that_do_not_state_them(tmp_path):
    """Lesions are a hundredth of a scan, so an SPN that changes a thousandth is busy."""
    folder = shutil.copytree(COMMITTED / 'fields/brain_mri/seed0', tmp_path / 'run')
    results = json.loads((folder / 'results.json').read_text())
    for row, changed in zip(results['energy'], (0.1, 0.001), strict=True):
        row.pop('labelled', None)
        row['changed'] = changed
    (folder / 'results.json').write_text(json.dumps(results))
    assert [RunResults(folder).is_idle(step) for step in (1, 2)] == [False, True]
