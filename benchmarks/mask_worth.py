"""Prints the table of docs/corrections.md from runs of the `masks` suite."""

import argparse
from pathlib import Path

from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.reporting.table import spread_cell

SETS = (
    'underwater',
    'butterflies',
    'dubai_aerial',
    'lung_histology',
    'brain_mri',
    'coffee_leaves',
    'breast_ultrasound',
    'magnetic_tile',
)
COLUMNS = {'and masks': '', 'those masks alone': '_alone', 'and scribbles': '_scribbles'}


def cell(sweep: Path | None, name: str, ending: str = '') -> str:
    """The last score on `val`, without background."""
    folder = (sweep or COMMITTED / ('masks' if ending else 'fields')) / f'{name}{ending}'
    runs = [RunResults(path.parent) for path in sorted(folder.glob('seed*/results.json'))]
    scores = {r.seed: r.values[last] for r in runs if (last := r.final('val', 'foreground_miou'))}
    return spread_cell(scores) if scores else '-'


def table(sweep: Path | None = None) -> str:
    rows = [['set', 'masks', 'tags', *COLUMNS], ['---'] * (3 + len(COLUMNS))]
    for name in SETS:
        for count in 10, 40:
            cells = [cell(sweep, name, f'_{count}{way}') for way in COLUMNS.values()]
            if cells[0] != '-':
                rows.append([f'`{name}`', str(count), cell(sweep, name), *cells])
    columns = (cells for cells in zip(*rows) if set(cells[2:]) != {'-'})
    return '\n'.join(f'| {" | ".join(row)} |' for row in zip(*columns))


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('sweep', type=Path, nargs='?', help='default: the shipped results')
    print(table(parser.parse_args().sweep))
