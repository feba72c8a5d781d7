"""`compare`: how two runs differ."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'runs', metavar='RUN', type=Path, nargs=2, help='a folder or its results.json'
    )


def run(args: argparse.Namespace) -> None:
    from ..evaluation.intervals import paired_difference
    from ..formats.settings import flatten
    from ..reporting.runs import RunResults
    from ..reporting.table import difference_cell
    from ..tracking.console import Console

    runs = a, b = [RunResults(p.parent if p.name == 'results.json' else p) for p in args.runs]
    console = Console()
    for letter, each in zip('AB', runs):
        console.say(f'{letter}: {each.folder}' + ('' if each.complete else ' (incomplete)'))
    about = 'commit', 'dirty', 'data', 'hardware', 'packages'
    old, new = ({**r.settings, **flatten({k: r.provenance.get(k) for k in about})} for r in runs)
    keys = sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
    if keys:
        rows = [[key, str(old.get(key, '-')), str(new.get(key, '-'))] for key in keys]
        console.table(['setting', 'A', 'B'], rows)
    else:
        console.say('The settings, code, data and hardware are the same.')
    same_data = a.data['fingerprint'] == b.data['fingerprint']
    if not same_data:
        console.say('The data differs, so the scores are not comparable.')
    same_train = a.masks_hash == b.masks_hash  # drawn images are not scored
    if not same_train:
        console.say(
            f'A learned from {a.supervision} and B from {b.supervision}, so only val compares.'
        )
    rows = []
    for series, step in dict.fromkeys([*a.values, *b.values]):
        values = [each.values.get((series, step)) for each in runs]
        if '/' in series:
            change = '-'
            paired = same_data and (same_train or '/val/' in series)
            if paired and all(r.complete and r.has_counts for r in runs) and None not in values:
                pair = b.per_image(series, step), a.per_image(series, step)
                change = difference_cell(paired_difference([pair], series.split('/')[-1]), 2)
            cells = ['-' if value is None else f'{value:.2f}' for value in values]
            rows.append([str(step), *series.split('/'), *cells, change])
    console.table(['step', 'stage', 'split', 'score', 'A', 'B', 'B - A (95% interval)'], rows)
