"""Prints the table of docs/corrections.md from runs of the `masks` suite, and draws its plot."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.reporting.table import spread_cell

SETS = (
    'underwater',
    'butterflies',
    'dubai_aerial',
    'lung_histology',
    'brain_mri',
    'coffee_leaves',
    'magnetic_tile',
    'voc',
)
COLUMNS = 'tags', 'and masks', 'those masks alone', 'and scribbles', 'and chosen masks'


def scores(sweep: Path | None, name: str, ending: str = '', earlier: bool = False) -> list[float]:
    """The last `val` score of each random seed."""
    shipped = f'masks/{name}{ending}' if ending else f'fields/{name}'
    folder = COMMITTED / shipped.replace('fields/voc', 'voc_objects/full')
    folder = (
        COMMITTED / 'earlier' / (name + ending if ending or name != 'voc' else 'voc_objects')
        if earlier
        else folder
    )
    found = []
    for path in sorted((sweep / f'{name}{ending}' if sweep else folder).glob('seed*/results.json')):
        series, step = (run := RunResults(path.parent)).final('val') or ('', 0)
        series = series if name == 'voc' else series.replace('miou', 'foreground_miou')
        found.append(run.values[series, step])
    return found


def counts_of(name: str) -> tuple[int, int]:
    return (40, 100) if name == 'voc' else (10, 40)


def table(sweep: Path | None = None) -> str:
    rows = [['set', 'masks', *COLUMNS], ['---'] * (2 + len(COLUMNS))]
    for name in SETS:
        for earlier, count in itertools.product((False, True)[: 1 + (not sweep)], counts_of(name)):
            endings = '', *(f'_{count}{way}' for way in ('', '_alone', '_scribbles', '_chosen'))
            found = [scores(sweep, name, ending, earlier) for ending in endings]
            if found[1]:
                cells = [spread_cell(each) if each else '-' for each in found]
                rows.append([f'`{name}`' + ', earlier form' * earlier, str(count), *cells])
    return '\n'.join(f'| {" | ".join(row)} |' for row in rows)


def plot(sweep: Path | None) -> Figure:
    figure = Figure(figsize=(10, 4.6), layout='constrained')
    for axes, name in zip(figure.subplots(2, 4).flat, SETS):
        # Only the earlier forms have been run on masks alone.
        earlier = not sweep and bool(scores(sweep, name, earlier=True))
        for way, label, style in ('', 'tags and masks', 'o-C0'), ('_alone', 'masks alone', 's--C1'):
            points = {0: [] if way else scores(sweep, name, '', earlier)}
            points |= {
                count: scores(sweep, name, f'_{count}{way}', earlier) for count in counts_of(name)
            }
            points = {count: values for count, values in points.items() if values}
            means, spreads = ([f(v) for v in points.values()] for f in (np.mean, np.std))
            axes.errorbar(list(points), means, spreads, fmt=style, ms=4, capsize=2, label=label)
        axes.set(title=name, xticks=(0, *counts_of(name)))
        axes.grid(alpha=0.3)
    figure.supxlabel('masks')
    figure.supylabel('mean IoU on val')
    figure.legend(*axes.get_legend_handles_labels(), loc='outside upper right', ncols=2)
    return figure


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('sweep', type=Path, nargs='?', help='default: the shipped results')
    parser.add_argument('--plot', type=Path, metavar='FILE.png')
    args = parser.parse_args()
    print(table(args.sweep))
    if args.plot:
        plot(args.sweep).savefig(args.plot, dpi=90)
