import json
import shutil
from statistics import fmean

import pytest

from mmseg_iaffinity.evaluation.intervals import Difference
from mmseg_iaffinity.reporting.claims import CLAIMS, verdict
from mmseg_iaffinity.reporting.claims_by_setting import claims_by_setting
from mmseg_iaffinity.reporting.leaderboards import leaderboards
from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults

HELPS, PSA, PLATEAU = CLAIMS[0], CLAIMS[7], CLAIMS[8]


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
    assert [row[2] for row in voc.rows if row[1] == '1'] == ['WeakTr', 'AISI', 'ModuSeg']
    assert [row[2] for row in coco.rows if row[1] == '1'] == ['CoSA', 'ModuSeg']
    assert {row[3].split()[0] for row in voc.rows + coco.rows} == {'published'}


@pytest.fixture(scope='module')
def by_setting():
    folders = (
        *COMMITTED.glob('voc_lite_dinov2/*/*'),
        *COMMITTED.glob('fields/brain_mri_no*/*'),
        *COMMITTED.glob('fields/brain_mri/*'),
    )
    return claims_by_setting(list(map(RunResults, folders)))


@pytest.mark.parametrize(
    ('title', 'full', 'ablated', 'measure', 'last'),
    [
        ('VOC sample: voc_lite_dinov2', 'voc_lite_dinov2/full', 'voc_lite_dinov2/', 'miou', 5),
        (
            'brain_mri: folder_findings',
            'fields/brain_mri',
            'fields/brain_mri_',
            'foreground_miou',
            2,
        ),
    ],
)
def test_each_setting_pairs_its_own_runs_at_its_last_step(
    by_setting, title, full, ablated, measure, last
):
    def mean(runs, stage, step=last, split='val', measure=measure):
        return fmean(
            row[measure]
            for path in COMMITTED.glob(f'{runs}/seed*/results.json')
            for row in json.loads(path.read_text())['metrics']
            if (row['stage'], row['step'], row['split']) == (stage, step, split)
        )

    ours, precision = mean(full, 'pairwise'), dict(split='train', measure='precision')
    wanted = [
        ours - mean(full, 'pairwise', step=1),
        ours - mean(full, 'unary'),
        mean(full, 'mined', **precision) - mean(full, 'unary', **precision),
        ours - mean(f'{ablated}no_mining', 'pairwise'),
        ours - mean(f'{ablated}no_affinity', 'unary'),
    ]
    _, _, steps, seeds, *cells = next(row for row in by_setting.rows if row[0] == title)
    assert (steps, seeds) == (str(last), '3')
    found = [float(cell.partition(': ')[2].split()[0]) for cell in cells]
    assert found == pytest.approx(wanted, abs=0.051)


def test_the_table_by_setting_says_where_an_spn_did_nothing(by_setting):
    (note,) = (note for note in by_setting.notes if 'nearly the identity' in note)
    assert note.startswith('VOC sample: voc_lite_dinov2: the SPN of the no_mining run')


def test_an_spn_is_judged_by_the_labelled_pixels_in_results_that_do_not_state_them(tmp_path):
    """Lesions are a hundredth of a scan, so an SPN that changes a thousandth is busy."""
    folder = shutil.copytree(COMMITTED / 'fields/brain_mri/seed0', tmp_path / 'run')
    results = json.loads((folder / 'results.json').read_text())
    for row, changed in zip(results['energy'], (0.1, 0.001), strict=True):
        row.pop('labelled', None)
        row['changed'] = changed
    (folder / 'results.json').write_text(json.dumps(results))
    assert [RunResults(folder).is_idle(step) for step in (1, 2)] == [False, True]
