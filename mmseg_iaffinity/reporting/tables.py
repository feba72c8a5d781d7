"""Every table, in reading order, and the files that hold them."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from ..formats.outputs import Outputs
from .ablations import ablation_tables, baselines_table
from .claims import claims_table
from .collection import Collection
from .for_papers import tables_for_papers
from .latex import latex
from .leaderboards import MAIN, leaderboards, main_table
from .overview import PLOT, overview
from .studies import studies
from .table import NOT_RUN, Table

MEASURED = 'step ', 'measured', 'train ', 'val', 'test'  # how the columns of scores begin
LEGEND = (
    'Rows marked published are the figures of other people; all others were measured with this '
    'project. A measured cell is the mean ± the standard deviation over random seeds. A difference '
    'has its 95% interval from a paired bootstrap over images. Scores are in percent.'
)


def papers_tables(found: Collection) -> list[Table]:
    """Those of Wang et al., with their claims."""
    grouped = studies(found.runs)
    first, second, coco = (main_table(name, found.runs) for name in MAIN)
    *numbered, smoothness = ablation_tables(grouped)
    tables = [overview(found.runs, grouped), claims_table(grouped)]
    tables += [baselines] if (baselines := baselines_table(grouped)).rows else []
    return [*tables, first, second, *numbered, coco, smoothness]


def all_tables(found: Collection, only_mine: bool = False) -> list[Table]:
    """With `only_mine`, only what was measured, beside the paper's figures for it."""
    tables = papers_tables(found)
    if only_mine:
        tables = list(filter(None, map(_only_measured, tables)))
    if found.incomplete:
        rows = [[name, 'incomplete', reason] for name, reason in found.incomplete]
        title = 'Incomplete runs, which no other table counts'
        tables.insert(0, Table('incomplete', title, ['run', 'state', 'reason'], rows))
    return tables + tables_for_papers(found.runs) + leaderboards(found.runs, not only_mine)


def without_gaps(table: Table) -> Table:
    """`table`, less the rows that were not run and the notes on how to run them."""
    scores = [i for i, name in enumerate(table.columns) if name.startswith(MEASURED)]

    def is_gap(row: list[str]) -> bool:
        return bool(scores) and NOT_RUN in row and all(row[i] in (NOT_RUN, '-') for i in scores)

    notes = [note for note in table.notes if 'iaffinity sweep' not in note]
    return dataclasses.replace(table, rows=[r for r in table.rows if not is_gap(r)], notes=notes)


def _only_measured(table: Table) -> Table | None:
    """`table` with nothing that was not run, unless that leaves it nothing to say."""
    rows = [['-' if cell == NOT_RUN else cell for cell in row] for row in without_gaps(table).rows]
    needed = [row for row in rows if 'row' not in table.columns or row[1] == 'difference']
    if not any(map(_is_measured, needed)):
        return None
    notes = [note for note in table.notes if NOT_RUN not in note]
    return dataclasses.replace(table, rows=rows, notes=notes)


def _is_measured(row: Sequence[str]) -> bool:
    is_published = any(cell.startswith('published') for cell in row[:2])
    return not is_published and any(re.search(r'(^|: )[+-]?\d+\.\d', cell) for cell in row[2:])


def markdown_page(tables: Sequence[Table], title: str = 'Tables') -> str:
    parts = [table.markdown() for table in tables]
    parts.insert(bool(tables and tables[0].picture), f'{LEGEND}\n')
    return '\n'.join([f'# {title}\n', *parts])


def write_tables(tables: Sequence[Table], plot: bytes, out: Path) -> None:
    files: dict[Path, bytes | str] = {out / 'tables.md': markdown_page(tables), out / PLOT: plot}
    for table in tables:
        for suffix, text in ('md', table.markdown()), ('tex', latex(table)), ('csv', table.csv()):
            files[out / f'{table.name}.{suffix}'] = text
    lines = [
        r'\documentclass{article}',
        r'\usepackage[margin=1.5cm]{geometry}',
        r'\usepackage{booktabs,graphicx,caption}',
        r"\captionsetup{labelformat=empty}  % the titles carry the paper's numbers",
        r'\begin{document}',
        *(rf'\input{{{table.name}}}\clearpage' for table in tables),
        r'\end{document}',
    ]
    files[out / 'tables.tex'] = '\n'.join(lines) + '\n'
    (outputs := Outputs('make-tables')).write_all(files)
    for name in 'incomplete', 'baselines', 'variants':  # an earlier call's would no longer be true
        for path in filter(outputs.is_ours, set(out.glob(f'{name}.*')) - files.keys()):
            path.unlink()
