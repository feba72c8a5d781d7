"""Tables 3 to 8 and the smoothness ablation: the paper's rows, then ours for each study."""

import itertools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from . import published
from .studies import Study, difference, title_of
from .table import NOT_RUN, Table, difference_cell, spread_cell

TRAIN, VAL, PRECISION = 'pairwise/train/miou', 'pairwise/val/miou', 'mined/train/precision'
PSA_NOTE = "Our PSA leaves out PSA's CRF. On voc_lite its powers were chosen on train."


@dataclass
class Comparison:
    """Rows are (label, role, series). The first is compared with the next."""

    name: str
    title: str
    rows: list[tuple[str, str, str]]
    notes: tuple[str, ...] = ()
    digits: int = 1


COMPARISONS = [
    Comparison(
        'table3',
        'Table 3. Against iterative PSA: mIoU on train',
        [('full method', 'full', TRAIN), ('PSA', 'psa', TRAIN)],
        (PSA_NOTE,),
    ),
    Comparison(
        'table4',
        'Table 4. Against iterative PSA: precision of the confident regions on train',
        [('full method', 'full', PRECISION), ('PSA', 'psa', PRECISION)],
        (PSA_NOTE,),
    ),
    Comparison(
        'table6',
        'Table 6. Mining: mIoU on train',
        [('with mining', 'full', TRAIN), ('without', 'no_mining', TRAIN)],
    ),
    Comparison(
        'table7',
        'Table 7. Energy',
        [
            ('with mining', 'full', 'energy'),
            ('without', 'no_mining', 'energy'),
            ('with mining, on mined pixels', 'full', 'mined_energy'),
            ('with mining, % of pixels changed', 'full', 'changed'),
            ('without, % of pixels changed', 'no_mining', 'changed'),
        ],
        ('The paper does not say how it scales the energy, so compare signs and not sizes.',),
        digits=4,
    ),
    Comparison(
        'table8',
        'Table 8. The pairwise network: mIoU on train',
        [
            ('with affinity', 'full', TRAIN),
            ('without, unary', 'no_affinity', 'unary/train/miou'),
            ('without, mined regions', 'no_affinity', 'mined/train/miou'),
            ('without, stage not stated', 'no_affinity', 'unstated/train/miou'),
        ],
    ),
    Comparison(
        'smoothness',
        'The smoothness loss: mIoU on val',
        [('with the loss', 'full', VAL), ('without', 'no_smoothness', VAL)],
    ),
]


def identity_caveat(study: Study, roles: Sequence[str]) -> str:
    """What to say of a comparison in which an SPN does next to nothing at any step, or ''."""
    idle = [
        (run.values['changed', step], role, step)
        for role in roles
        for run in study.roles[role].runs.values()
        for step in range(1, study.steps + 1)
        if run.is_idle(step)
    ]
    if not idle:
        return ''
    changed, role, step = min(idle)
    return (
        f'{study.title}: the SPN of the {role} run is nearly the identity. At step {step} it '
        f'changes {changed:.2f}% of the pixels.'
    )


def sweep_command(config: str) -> str:
    return f'iaffinity sweep paper --config {shlex.quote(config)} --data-root DIR'


def with_commands(table: Table, studies: Sequence[Study]) -> Table:
    """Say how to fill each study's "not run" cells."""
    lacking = {row[0] for row in table.rows if NOT_RUN in row}
    configs = [study.config_name for study in studies if study.title in lacking]
    table.notes += [f'To run what is not run: {sweep_command(c)}' for c in dict.fromkeys(configs)]
    return table


def _published_cell(role: str, series: str, step: int, digits: int = 1) -> str:
    value = published.value(role, series, step)
    return '-' if value is None else f'{value:.{min(digits, 3)}f}'


def _ended(study: Study, row: list[str]) -> list[str]:
    """A shipped recipe with fewer steps than the paper leaves nothing to run."""
    return ['-' if cell == NOT_RUN and study.run.committed else cell for cell in row]


def comparison_table(spec: Comparison, studies: Sequence[Study]) -> Table:
    steps = range(1, 6)
    columns = ['source', 'row', 'random seeds', *(f'step {step}' for step in steps)]
    table = Table(spec.name, spec.title, columns, notes=list(spec.notes))
    for label, role, series in spec.rows:
        cells = [_published_cell(role, series, step, spec.digits) for step in steps]
        if set(cells) != {'-'}:
            table.rows.append([published.SOURCE, label, '-', *cells])
    for study in studies:
        measured = [row for row in spec.rows if not row[2].startswith('unstated')]
        sides = [(study.roles[role], series) for _, role, series in measured]
        if study.run.committed and not all(experiment.runs for experiment, _ in sides):
            continue
        rows = []
        for (label, *_), (experiment, series) in zip(measured, sides):
            digits = 1 if series == 'changed' else spec.digits
            cells = [spread_cell(experiment.values(series, step), digits) for step in steps]
            rows.append([study.title, label, str(len(experiment.runs)), *cells])
        found = [difference((*sides[0], step), (*sides[1], step)) for step in steps]
        pairs = str(max(len(each.by_seed) if each else 0 for each in found))
        rows.insert(
            2, [study.title, 'difference', pairs, *(difference_cell(f, spec.digits) for f in found)]
        )
        table.rows += (_ended(study, row) for row in rows)
        table.notes += filter(None, [identity_caveat(study, [role for _, role, _ in measured])])
    return with_commands(table, studies)


def steps_table(studies: Sequence[Study]) -> Table:
    measures = 'train/miou', 'train/precision', 'val/miou'
    columns = [
        'source',
        'step',
        'stage',
        'random seeds',
        'train mIoU',
        'train precision',
        'val mIoU',
    ]
    table = Table('table5', 'Table 5. Every stage, for steps 0 to 7', columns)
    places = [(0, 'seeds'), *((n, s) for n in range(1, 8) for s in ('unary', 'mined', 'pairwise'))]
    for step, stage in places:
        cells = [_published_cell('full', f'{stage}/{measure}', step) for measure in measures]
        table.rows.append([published.SOURCE, str(step), stage, '-', *cells])
    for study in studies:
        for step, stage in places:
            values = [
                study.roles['full'].values(f'{stage}/{measure}', step) for measure in measures
            ]
            cells = [spread_cell(each) for each in values]
            cells[2] = cells[2] if stage in ('unary', 'pairwise') else '-'  # these need tags
            if (seeds := max(map(len, values))) or not study.run.committed:
                table.rows.append([study.title, str(step), stage, str(seeds), *cells])
    return with_commands(table, studies)


def baselines_table(studies: Sequence[Study]) -> Table:
    """Each method or refiner that the paper does not have, against its own at the same step."""
    columns = [
        'study',
        'method',
        'split',
        'step',
        'mIoU',
        'full method',
        'difference',
        'random seeds',
    ]
    table = Table('baselines', 'Other methods and refiners, against the full method', columns)
    for study in studies:
        full, peers = study.roles['full'], [each.first for each in study.baselines]
        for other, split in itertools.product(study.baselines, ('val', 'train')):
            if not (final := other.first.final(split)):
                continue
            # A method without steps is held against the last one.
            ours = f'pairwise/{split}/miou', final[1] or full.first.steps
            cells = spread_cell(other.values(*final)), spread_cell(full.values(*ours))
            change = difference_cell(difference((other, *final), (full, *ours)))
            name = title_of(other.first, peers, with_variant=True)
            seeds = str(len(other.runs))
            table.rows.append([study.title, name, split, str(ours[1]), *cells, change, seeds])
    return table


def ablation_tables(studies: Sequence[Study]) -> list[Table]:
    tables = [comparison_table(spec, studies) for spec in COMPARISONS]
    tables.insert(2, steps_table(studies))
    return tables
