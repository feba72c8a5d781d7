"""The paper's claims, each a paired comparison with a computed verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..evaluation.intervals import Difference
from . import published
from .ablations import PRECISION, TRAIN, VAL, identity_caveat, with_commands
from .studies import PAPER_STEPS, Side, Study, difference
from .table import NOT_RUN, Table, difference_cell

Place = tuple[str, str, int]  # role, series and step
INF, NOT_TESTED = float('inf'), 'not tested'
LEAST_GAIN = 0.05  # in points; a table would show less as +0.0
NOTE = (
    "Each claim is judged on the paper's split, at step 5 or else the last. Published effects are "
    'on VOC 2012 with VGG16, and your own data is scored without background. A claim holds, or '
    "does not, only where the 95% interval and every random seed's own difference agree. A gain "
    'that rounds to 0.0 is inconclusive. Where an SPN is nearly the identity, it is not tested.'
)
BIAS = (
    'Our configs were developed with their steps, mining and SPN in place, so their verdicts are '
    'no independent test.'
)


@dataclass(frozen=True)
class Claim:
    """It says that `first` less `second` lies between `low` and `high`."""

    name: str
    compares: str
    first: Place
    second: Place
    low: float = 0
    high: float = INF

    @property
    def is_energy(self) -> bool:
        return self.first[1] == 'energy'

    def effect(self, value: float) -> str:
        return f'{value:+.{3 if self.is_energy else 1}f}'

    def published(self) -> str:
        first, second = (published.value(*place) for place in (self.first, self.second))
        if second is None:  # Table 8 names no stage
            second = published.value(self.second[0], 'unstated/train/miou', self.second[2])
        return self.effect(first - second) if first and second else '-'

    def measured(self, study: Study) -> Difference | None:
        def side(role: str, series: str, step: int) -> Side:
            series = series.replace('miou', study.run.ranked_by)
            return study.roles[role], series, study.steps if step == PAPER_STEPS else step

        first, second = side(*self.first), side(*self.second)
        return None if first == second else difference(first, second)

    def judged(self, study: Study, found: Difference) -> str:
        idle = identity_caveat(study, [self.first[0], self.second[0]])
        return NOT_TESTED if idle else verdict(self, found)


ON_VAL, ON_TRAIN, WITHOUT = ('full', VAL, 5), ('full', TRAIN, 5), 'with less without'
ITERATING = Claim('Iterating helps', 'val mIoU, last step less first', ON_VAL, ('full', VAL, 1))
MINING = Claim('Mining helps', f'train mIoU, {WITHOUT}', ON_TRAIN, ('no_mining', TRAIN, 5))
ENERGY = Claim(
    'Mining lowers the energy',
    f'energy, {WITHOUT}',
    ('full', 'energy', 5),
    ('no_mining', 'energy', 5),
    low=-INF,
    high=0,
)
AFFINITY = Claim(
    'Affinity helps',
    'train mIoU, pairwise less the unary without it',
    ON_TRAIN,
    ('no_affinity', 'unary/train/miou', 5),
)
CLAIMS = [
    ITERATING,
    Claim(
        'Propagation helps',
        'train mIoU, pairwise less unary',
        ON_TRAIN,
        ('full', 'unary/train/miou', 5),
    ),
    Claim(
        'Mined regions are more precise',
        'train precision, mined less unary',
        ('full', PRECISION, 5),
        ('full', 'unary/train/precision', 5),
    ),
    MINING,
    ENERGY,
    AFFINITY,
    Claim('Affinity helps', 'the same on val', ON_VAL, ('no_affinity', 'unary/val/miou', 5)),
    Claim('Smoothness helps', f'val mIoU, {WITHOUT}', ON_VAL, ('no_smoothness', VAL, 5)),
    Claim(
        'Iterating PSA does not help',
        'train mIoU, last step less first',
        ('psa', TRAIN, 5),
        ('psa', TRAIN, 1),
        low=-INF,
        high=0,
    ),
    Claim('A plateau', 'val mIoU, step 7 within 1 of step 5', ('full', VAL, 7), ON_VAL, -1, 1),
]


def verdict(claim: Claim, found: Difference) -> str:
    """The interval, and each random seed's own difference, must all fall on one side."""
    least, most = min(found.low, *found.by_seed), max(found.high, *found.by_seed)
    if claim.low < least and most <= claim.high and (least, most) != (0, 0):
        return 'inconclusive' if claim.low == 0 and found.mean < LEAST_GAIN else 'holds'
    return 'does not hold' if most <= claim.low or least > claim.high else 'inconclusive'


def claims_table(studies: Sequence[Study]) -> Table:
    columns = ['study', 'claim', 'compares', 'published', 'measured', 'random seeds', 'verdict']
    table = Table('claims', "The paper's claims", columns, notes=[NOTE, BIAS])
    for study in studies:
        for claim in CLAIMS:
            if (found := claim.measured(study)) or not study.run.committed:
                effects = claim.published(), difference_cell(found, 4 if claim.is_energy else 1)
                end = (len(found.by_seed), claim.judged(study, found)) if found else (0, NOT_RUN)
                table.rows.append(
                    [study.title, claim.name, claim.compares, *effects, *map(str, end)]
                )
        table.notes += filter(None, (identity_caveat(study, [role]) for role in study.roles))
    return with_commands(table, studies)
