"""The tables that papers of this field print: classes, stages, and a suite's own variants."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..tracking.console import score_cell
from .runs import RunResults
from .studies import Experiment, experiments, final_difference, title_of
from .table import Table, difference_cell, file_names, spread_cell


def _classes(name: str, group: Sequence[Experiment], runs: Sequence[RunResults]) -> Iterator[Table]:
    first = group[0].first
    for split in 'val', 'train':
        title = f'The IoU of each class: {first.data["name"]}, {split}'
        columns = ['method', 'supervision', *first.classes, 'mIoU']
        table = Table(
            f'classes_{name}_{split}', title, columns, ranked=columns[2:], within='supervision'
        )
        for experiment in group:
            if final := experiment.first.final(split):
                key = final[0].partition('/')[0], split, final[1]
                ious = np.array([r.rows[key]['class_iou'] for r in experiment.runs.values()], float)
                known = (column[~np.isnan(column)] for column in ious.T)
                cells = [score_cell(each.mean() if len(each) else None) for each in known]
                about = title_of(experiment.first, runs, True), experiment.first.supervision
                table.rows.append([*about, *cells, score_cell(experiment.mean(*final))])
        if table.rows:
            yield table


def _stages(name: str, group: Sequence[Experiment], runs: Sequence[RunResults]) -> Table:
    columns = ['method', 'supervision', 'seeds', 'pseudo-labels', 'val']
    title = f'Seeds, pseudo-labels and val: {group[0].first.data["name"]}'
    table = Table(f'stages_{name}', title, columns, ranked=columns[2:], within='supervision')
    for experiment in group:
        run = experiment.first
        places = (
            ('seeds/train/miou', 0),
            not run.seeds_alone and run.final('train'),
            run.final('val'),
        )
        values = (experiment.values(*place) if place else [] for place in places)
        cells = [spread_cell(each) if each else '-' for each in values]
        table.rows.append([title_of(run, runs, True), run.supervision, *cells])
    table.notes.append('mIoU. The seeds and the last labels are those of train, given its tags.')
    return table


def _variants(runs: Sequence[RunResults]) -> Table:
    columns = ['sweep', 'variant', 'against', 'split', 'random seeds', 'mIoU', 'difference']
    table = Table('variants', "Paired differences between a suite's variants", columns)
    sweeps: dict[tuple, dict[str, list[RunResults]]] = {}
    for run in runs:
        if variant := run.variant or (run.committed and run.folder.parent.name):
            sweep = sweeps.setdefault((*run.sweep, run.data['fingerprint']), {})
            sweep.setdefault(str(variant), []).append(run)
    for (sweep_name, *_), variants in sweeps.items():
        base = 'full' if 'full' in variants else next(iter(variants))
        for name in (name for name in variants if name != base):
            pair = Experiment(variants[name]), Experiment(variants[base])
            split = 'val' if all(each.first.final('val') for each in pair) else 'train'
            if (found := final_difference(*pair, split)) and (final := pair[0].first.final(split)):
                cells = spread_cell(pair[0].values(*final)), difference_cell(found)
                table.rows.append([sweep_name, name, base, split, str(len(found.by_seed)), *cells])
    table.notes.append(
        "Each is at its own last stage, against the variant full or else the suite's first."
    )
    return table


def tables_for_papers(runs: Sequence[RunResults]) -> list[Table]:
    groups: dict[str, list[Experiment]] = {}
    for experiment in experiments(runs, by_steps=True):
        if experiment.first.rows:
            groups.setdefault(experiment.first.data['fingerprint'], []).append(experiment)
    names = file_names({key: group[0].first.data['name'] for key, group in groups.items()})
    tables = [variants] if (variants := _variants(runs)).rows else []
    for key, group in groups.items():
        tables += [_stages(names[key], group, runs), *_classes(names[key], group, runs)]
    return tables
