"""`compare`: how two runs differ, or two variants with all their random seeds."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import UserError

if TYPE_CHECKING:
    from ..reporting.studies import Experiment


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'runs',
        metavar='RUN',
        type=Path,
        nargs=2,
        help="a run or its results.json, a variant's folder in a sweep, or a shipped row's name",
    )


def _experiment(path: Path) -> 'Experiment':
    from ..reporting.collection import folders_named
    from ..reporting.runs import RunResults
    from ..reporting.studies import Experiment, experiments

    runs = list(map(RunResults, folders_named(path)))
    for each in runs if len(runs) > 1 else ():
        try:
            each.check()
        except UserError as error:
            raise UserError(f'{each.folder} is incomplete: {error}') from None
    if len(experiments(runs, by_steps=True)) > 1:
        raise UserError(f'The runs in {path} differ in more than their random seeds. Name one.')
    return Experiment(runs)


def _described(experiment: 'Experiment') -> dict[str, Any]:
    from ..formats.settings import flatten

    run, about = experiment.first, ('commit', 'dirty', 'data', 'hardware', 'packages')
    seeds = {'seed': ', '.join(map(str, experiment.runs)), 'seeds_from': run.outside_seeds}
    return {**run.settings, **seeds, **flatten({key: run.provenance.get(key) for key in about})}


def run(args: argparse.Namespace) -> None:
    from ..reporting.studies import difference, final_difference
    from ..reporting.table import difference_cell, spread_cell
    from ..tracking.console import Console

    both = first, second = list(map(_experiment, args.runs))
    a, b, console = first.first, second.first, Console()
    for letter, path, each in zip('AB', args.runs, both):
        console.say(f'{letter}: {path}' + ('' if each.first.complete else ' (incomplete)'))
    old, new = map(_described, both)
    keys = sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
    if a.is_outside != b.is_outside:  # it has no settings to compare
        keys = [key for key in keys if key.startswith(('about.', 'data.'))]
    if keys:
        rows = [[key, str(old.get(key, '-')), str(new.get(key, '-'))] for key in keys]
        console.table(['setting', 'A', 'B'], rows)
    elif a.is_outside == b.is_outside:
        console.say('The settings, code, data and hardware are the same.')
    if a.data['fingerprint'] != b.data['fingerprint']:
        console.say('The data differs, so the scores are not comparable.')
    if a.masks_hash != b.masks_hash:  # drawn images are not scored
        console.say(
            f'A learned from {a.supervision} and B from {b.supervision}, so only val compares.'
        )

    def cells(*places: tuple[str, int] | None) -> list[str]:
        values = (each.values(*place) if place else {} for each, place in zip(both, places))
        return [spread_cell(each, 2) if each else '-' for each in values]

    rows = []
    for series, step in (key for key in dict.fromkeys([*a.values, *b.values]) if '/' in key[0]):
        found = difference((second, series, step), (first, series, step))
        change = difference_cell(found, 2) if found else '-'
        rows.append([str(step), *series.split('/'), *cells(*[(series, step)] * 2), change])
    for split in 'train', 'val':
        if a.final(split) != b.final(split) and (found := final_difference(second, first, split)):
            last = cells(a.final(split), b.final(split))
            rows.append(['last', 'of each', split, 'miou', *last, difference_cell(found, 2)])
    console.table(['step', 'stage', 'split', 'score', 'A', 'B', 'B - A (95% interval)'], rows)
