import pytest

from mmseg_iaffinity.evaluation.intervals import Difference
from mmseg_iaffinity.reporting.claims import CLAIMS, verdict
from mmseg_iaffinity.reporting.leaderboards import leaderboards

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
    assert [row[2] for row in voc.rows if row[1] == '1'] == ['WeakTr', 'AISI', 'FMA-WSSS']
    assert [row[2] for row in coco.rows if row[1] == '1'] == ['CoSA', 'FMA-WSSS']
    assert {row[3] for row in voc.rows + coco.rows} == {'published'}
