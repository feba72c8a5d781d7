"""Five of the paper's claims, side by side on each data set and backbone that has ablations."""

from collections.abc import Sequence

from . import published
from .ablations import identity_caveat
from .claims import CLAIMS, Claim, Place, published_effect, verdict
from .leaderboards import backbone_of
from .runs import RunResults
from .studies import PAPER_STEPS, Side, Study, difference, studies
from .table import NOT_RUN, Table, difference_cell

NAMES = (
    'Iterating helps',
    'Propagation helps',
    'Mined regions are more precise',
    'Mining helps',
    'Affinity helps',
)
CHOSEN = [claim for claim in CLAIMS if claim.name in NAMES]
NOTES = [
    "The claims of the paper's Tables 5, 6 and 8, at the last step of each setting. Each cell is a "
    'difference with its paired 95% interval, and the next table says what is compared. Sets other '
    'than VOC are scored without background. A claim is inconclusive where its interval includes '
    'zero or the random seeds disagree. With one random seed, a verdict covers only the choice of '
    'images.',
    'voc_lite and the recipes were developed with their steps, mining and SPN in place, which '
    'favours the claims.',
]


def _is_own(study: Study) -> bool:
    return study.roles['full'].first.is_own_data


def _cell(claim: Claim, study: Study, last: int) -> tuple[str, int]:
    """Its text, and the number of random seeds behind it."""

    def side(place: Place) -> Side:
        role, series, step = place
        series = series.replace('miou', 'foreground_miou') if _is_own(study) else series
        return study.roles[role], series, min(step, last)

    first, second = side(claim.first), side(claim.second)
    found = None if first == second else difference(first, second)
    if found is None:
        return NOT_RUN, 0
    return f'{verdict(claim, found)}: {difference_cell(found)}', len(found.by_seed)


def claims_by_setting(runs: Sequence[RunResults]) -> Table:
    rows = [[published.SOURCE, 'VGG16', str(PAPER_STEPS), '-', *map(published_effect, CHOSEN)]]
    notes = NOTES[: 1 + any(run.committed for run in runs)]
    for study in sorted(studies(runs, fewest_steps=1), key=_is_own):
        run = study.roles['full'].first
        if run.committed and not (study.roles['no_mining'].runs or study.roles['no_affinity'].runs):
            continue
        last = min(run.steps, PAPER_STEPS)
        cells, counts = zip(*(_cell(claim, study, last) for claim in CHOSEN))
        seeds = ' or '.join(map(str, sorted(set(counts) - {0}))) or '0'
        rows.append([study.title, backbone_of(run), str(last), seeds, *cells])
        caveats = (identity_caveat(study, [role], last) for role in ('full', 'no_mining'))
        notes += [f'{study.title}: {caveat}.' for caveat in caveats if caveat]
    columns = ['setting', 'backbone', 'steps', 'random seeds', *(claim.name for claim in CHOSEN)]
    return Table('claims_by_setting', 'The claims, by setting', columns, rows, notes)
