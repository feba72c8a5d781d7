"""The paper's nine claims, each a paired comparison with a computed verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..evaluation.intervals import Difference
from . import published
from .ablations import TRAIN, VAL, identity_caveat, with_commands
from .studies import Study, difference
from .table import NOT_RUN, Table, difference_cell

Place = tuple[str, str, int]  # role, series and step
INF = float('inf')
LEAST_GAIN = 0.05  # in points; a table would show less as +0.0
LITE_NOTE = 'voc_lite was developed to show this: no independent test'


@dataclass(frozen=True)
class Claim:
    """It says that `first` less `second` lies between `low` and `high`."""

    name: str
    compares: str
    first: Place
    second: Place
    low: float = 0
    high: float = INF
    lite_note: str = ''


OURS, PRECISE = ('full', VAL, 5), '{}/train/precision'
CLAIMS = [
    Claim(
        'Iterating helps',
        'val mIoU, step 5 less step 1',
        OURS,
        ('full', VAL, 1),
        lite_note=LITE_NOTE,
    ),
    Claim(
        'Propagation helps',
        'val mIoU, pairwise less unary',
        OURS,
        ('full', 'unary/val/miou', 5),
        lite_note=LITE_NOTE,
    ),
    Claim(
        'Mined regions are more precise',
        'train precision, mined less unary',
        ('full', PRECISE.format('mined'), 5),
        ('full', PRECISE.format('unary'), 5),
        lite_note=LITE_NOTE,
    ),
    Claim('Mining helps', 'val mIoU, with less without', OURS, ('no_mining', VAL, 5)),
    Claim(
        'Mining lowers the energy',
        'energy, with less without',
        ('full', 'energy', 5),
        ('no_mining', 'energy', 5),
        -INF,
        0,
    ),
    Claim(
        'Affinity helps',
        'val mIoU, pairwise less the unary without it',
        OURS,
        ('no_affinity', 'unary/val/miou', 5),
    ),
    Claim('Smoothness helps', 'val mIoU, with less without', OURS, ('no_smoothness', VAL, 5)),
    Claim(
        'Iterating PSA does not help',
        'train mIoU, step 5 less step 1',
        ('psa', TRAIN, 5),
        ('psa', TRAIN, 1),
        -INF,
        0,
        'no CRF; powers chosen on train',
    ),
    Claim(
        'A plateau', 'val mIoU, step 7 less step 5, within 1 point', ('full', VAL, 7), OURS, -1, 1
    ),
]


def verdict(claim: Claim, found: Difference) -> str:
    """The interval, and each random seed's own difference, must all fall on one side."""
    least, most = min(found.low, *found.by_seed), max(found.high, *found.by_seed)
    if claim.low < least and most <= claim.high and (least, most) != (0, 0):
        return 'inconclusive' if claim.low == 0 and found.mean < LEAST_GAIN else 'holds'
    return 'does not hold' if most <= claim.low or least > claim.high else 'inconclusive'


def published_effect(claim: Claim) -> str:
    for split in 'val', 'train':  # the paper gives some comparisons on train alone
        sides = [
            (r, s.replace('/val/', f'/{split}/'), n) for r, s, n in (claim.first, claim.second)
        ]
        first, second = (published.value(*side) for side in sides)
        if first is not None and second is not None:
            effect = f'{first - second:+.{3 if claim.first[1] == "energy" else 1}f}'
            return effect if sides[0] == claim.first else f'{effect} (on train)'
    return '-'


def _row(claim: Claim, study: Study) -> list[str]:
    first, second = ((study.roles[role], s, n) for role, s, n in (claim.first, claim.second))
    found, energy = difference(first, second), claim.first[1] == 'energy'
    judged = verdict(claim, found) if found else NOT_RUN
    note = claim.lite_note if study.config_name == 'voc_lite' else ''
    note = note or ('no CRF' if claim.first[0] == 'psa' else '')
    if found and (caveat := identity_caveat(study, [claim.first[0], claim.second[0]], 5)):
        judged, note = 'inconclusive' if energy else judged, '; '.join(filter(None, [note, caveat]))
    if found and judged == 'inconclusive' and not note:
        alone = Difference(found.mean, found.low, found.high, (found.mean,))
        note = 'the random seeds disagree' if verdict(claim, alone) != judged else ''
    effects = published_effect(claim), difference_cell(found, 4 if energy else 1)
    seeds = str(len(found.by_seed) if found else 0)
    return [study.title, claim.name, claim.compares, *effects, seeds, judged, note]


def claims_table(studies: Sequence[Study]) -> Table:
    columns = [
        'study',
        'claim',
        'compares',
        'published',
        'measured',
        'random seeds',
        'verdict',
        'note',
    ]
    rows = [_row(claim, study) for study in studies for claim in CLAIMS]
    notes = [
        'At step 5 unless stated. Published effects are on VOC 2012 with VGG16. A claim holds, or '
        "does not, only where the 95% interval and every random seed's own difference agree. "
        'A gain that rounds to 0.0 is inconclusive.'
    ]
    return with_commands(Table('claims', "The paper's claims", columns, rows, notes), studies)
