"""The report on several runs: the tables, claims and figures on one page."""

from collections import defaultdict
from collections.abc import Sequence

from ..tracking.console import score_cell
from .markup import render
from .runs import RunResults
from .table import Table
from .tables import LEGEND, without_gaps


def runs_table(runs: Sequence[RunResults]) -> Table:
    columns = ['run', 'config', 'data', 'learned from', 'random seed']
    columns += ['val mIoU', 'without background', 'train mIoU', 'without background']
    table = Table('runs', 'The last stage of each', columns)
    for run in runs:
        scores = [
            run.values[final] if (final := run.final(split, measure)) else None
            for split in ('val', 'train')
            for measure in ('miou', 'foreground_miou')
        ]
        about = run.name, run.config_name, run.data['name'], run.supervision, str(run.seed)
        table.rows.append([*about, *map(score_cell, scores)])
        table.notes += [f'Warning from {run.name}: {text}' for text in run.warnings]
    table.notes.append("Each run's own report.html shows its classes and pictures.")
    return table


def page(
    tables: Sequence[Table],
    pictures: Sequence[tuple[str, Sequence[tuple[str, bytes]]]],
    named: Sequence[RunResults] = (),
) -> str:
    """
    Args:
        pictures: Each study's title, with the caption and PNG of its figures.
        named: The runs that were asked for. They lead the page, and what was not run is folded.
    """
    sections: dict[str, list[Table]] = defaultdict(list)
    sections['Your runs'] += [runs_table(named)] if named else []
    gaps, mine = 0, ['(your run)', *(run.name for run in named if run.is_outside)]
    for whole in tables:
        table = without_gaps(whole) if named else whole
        gaps += len(whole.rows) - len(table.rows)
        lead = table.name.startswith(('incomplete', 'reproduced', 'claims'))
        board = table.name.startswith('leaderboard')
        place = 'Claims' if lead else 'Leaderboards' if board else 'Tables'
        own = table.name == 'incomplete' or (
            board and any(name in str(table.rows) for name in mine)
        )
        sections['Your runs' if named and own else place].append(table.shown())
    return render('report.html', legend=LEGEND, tables=sections, pictures=pictures, gaps=gaps)
