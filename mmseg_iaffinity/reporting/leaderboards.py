"""Tables 1, 2 and 9, and a leaderboard for each data set."""

import itertools
import re
import statistics
from collections.abc import Sequence
from typing import Any

from ..evaluation.scores import DETAIL_MEASURES
from ..formats.names import natural
from ..formats.stored.results import at_test_of, views_in_words
from . import published
from .collection import shipped_name
from .runs import NOT_STATED, RunResults
from .studies import (
    PAPER_METHOD,
    Experiment,
    caveats,
    experiments,
    final_difference,
    role_of,
    title_of,
)
from .table import NOT_RUN, Table, difference_cell, file_names, spread_cell

SUPERVISION = {
    'tags': 'image tags',
    'masks': 'tags, and a part trained on masks',
    'large models': 'tags, and CLIP, SAM or the like',
}
# Table: title, data, backbone and the config that fills it.
MAIN = {
    'table1': ('Table 1. VOC 2012 with VGG16', 'VOC 2012', 'VGG16', 'voc_vgg16'),
    'table2': ('Table 2. VOC 2012 with ResNet', 'VOC 2012', 'ResNet', 'voc_resnet101'),
    'table9': ('Table 9. COCO with VGG16', 'COCO 2014', 'VGG16', 'coco_vgg16'),
}
COCO_2014 = [
    {'train': train, 'val': 40504} for train in (82783, 82081)
]  # all, or those with objects
# By a part of the weights' name.
PRETRAINING = {
    'dinov2': 'LVD-142M (142 million images, no labels)',
    'in21k|in22k': 'ImageNet-21k labels',
    r'efficientnet-?lite|open-?mmlab://(vgg16|resnet)|in1k|microsoft/resnet': 'ImageNet-1k labels',
}
DETAILS = [
    'backbone',
    'pretrained on',
    'refiner',
    'views',
    'CRF',
    'steps',
    'random seeds',
    'cost',
    'hardware',
    'settings chosen on',
]
PAIRED, AGAIN, MADE_ELSEWHERE = 'less our best', 'to run it again', 'scored here, made elsewhere'
COST_NOTE = (
    'The cost is that of one run from nothing, the cheapest among its random seeds: its time, '
    'multiplied by the cores or GPUs that it had. It compares only on the same hardware.'
)


def backbone_of(run: RunResults) -> str:
    section = 'unary' if 'unary.model.backbone.type' in run.settings else 'features'
    kind, *size = (
        run.settings.get(f'{section}.model.backbone.{k}') for k in ('type', 'arch', 'depth', 'name')
    )
    return ' '.join(str(part) for part in (kind, *size) if part)


def pretraining_of(run: RunResults) -> str:
    """What the backbone's weights learned from, where their name tells."""
    section = 'unary' if 'unary.model.backbone.type' in run.settings else 'features'
    given = run.settings.get(f'{section}.weights')
    source = str(run.settings.get(f'pretrained.{given}', given))
    if source == 'random':
        return 'nothing'
    if '://' not in source and source != 'auto':
        return 'not known (a local file)'
    name = (backbone_of(run) if source == 'auto' else source).lower()
    return next(
        (data for words, data in PRETRAINING.items() if re.search(words, name)), 'not known'
    )


def benchmark_of(run: RunResults) -> str | None:
    """The published benchmark that a run's data is. COCO is known by the sizes of its splits."""
    coco = run.data['family'] == 'COCO 2014' and run.sizes in COCO_2014
    voc = run.data['official'] and run.sizes.get('val') == 1449
    return run.data['family'] if coco or voc else None


def _scores(experiment: Experiment, split: str, measure: str = 'miou') -> dict[int | None, float]:
    final = experiment.first.final(split, measure)
    return experiment.values(*final) if final else {}


def _cost(run: RunResults, peers: Sequence[RunResults]) -> float:
    """In seconds of one core or GPU.

    A result may give only the threads of its run, and not of a stage that it took over from
    another. So a stage counts with the most that any run which has it gives.
    """
    return sum(
        key[1] * max(peer.workers.get(key, 0) for peer in (run, *peers)) for key in run.workers
    )


def _details(experiment: Experiment, peers: Sequence[RunResults], split: str = 'val') -> list[str]:
    runs, first = experiment.runs.values(), experiment.first
    if first.is_outside:
        keys = 'backbone', 'pretrained', 'refiner', 'views', 'crf'
        return [*(first.about.get(key, NOT_STATED) for key in keys), *'----', first.tuned_on]
    seconds, cheapest = min(((_cost(run, peers), run) for run in runs), key=lambda pair: pair[0])
    amount, unit = (60, 'minutes') if seconds < 600 * 60 else (3600, 'hours')
    cost = f'{seconds / amount:.0f} {cheapest.unit}-{unit}'
    test = at_test_of(first.rows.values(), split)
    refines = any(stage == 'pairwise' for stage, *_ in first.rows)
    refiner = first.refiner if first.method in (PAPER_METHOD, 'masks_alone') else '-'
    has_crf = first.settings.get('em.method_settings.crf') or test.get('crf') or 'CRF' in refiner
    steps = max((step for *_, step in first.rows), default=first.steps)
    backbone = backbone_of(first), pretraining_of(first)
    return [
        *backbone,
        refiner if refines else 'none',
        views_in_words(test),
        'yes' if has_crf else 'no',
        str(steps),
        str(len(runs)),
        cost,
        cheapest.hardware,
        first.tuned_on,
    ]


def main_tables(runs: Sequence[RunResults]) -> list[Table]:
    tables = []
    for name, (title, data, backbone, config) in MAIN.items():
        splits = ['val', 'test'] if data == 'VOC 2012' else ['val']
        table = Table(
            name,
            f'{title}: mIoU',
            ['method', 'source', 'supervision', 'training images', *splits],
            ranked=splits,
            within='supervision',
        )
        for peer in published.paper()['peers'][name]:
            about = (
                f'{peer["method"]} ({peer["venue"]})',
                'published',
                SUPERVISION[peer['supervision']],
            )
            table.rows.append(
                [*about, peer.get('training_images', '-'), *(f'{peer[s]:.1f}' for s in splits)]
            )
        fitting = [
            run
            for run in runs
            if benchmark_of(run) == data
            and backbone_of(run).startswith(backbone)
            and role_of(run) == 'full'
            and not run.masks
        ]
        for experiment in experiments(fitting, by_steps=True):
            run = experiment.first
            details = ', '.join(
                f'{key}: {value}' for key, value in zip(DETAILS, _details(experiment, runs))
            )
            scores = [spread_cell(_scores(experiment, 'val')), NOT_RUN][: len(splits)]
            about = (
                title_of(run, fitting, True),
                f'measured ({details})',
                SUPERVISION.get(run.supervision, run.supervision),
            )
            table.rows.append([*about, f'{run.sizes["train"]:,}', *scores])
        if not fitting:
            table.rows.append(
                [config, 'measured', SUPERVISION['tags'], '-', *[NOT_RUN] * len(splits)]
            )
            root = 'voc' if data == 'VOC 2012' else 'coco'
            table.notes.append(
                f'To run it: iaffinity sweep main --variants {config} --data-root {root}=DIR'
            )
        if 'test' in splits:
            table.notes.append(
                'Only the VOC server scores test: iaffinity predict --voc-archive test.'
            )
        tables.append(table)
    return tables


Entry = tuple[str, float, list[str]]  # its supervision, the score that ranks it, and its cells


def _published_entries(data: str) -> list[Entry]:
    key = 'voc' if data == 'VOC 2012' else 'coco'
    peers: list[dict[str, Any]] = [{**m, 'val': m[key]} for m in published.later()['methods']]
    for name, (_, table_data, backbone, _) in MAIN.items():
        if table_data == data:
            peers += [{**peer, 'backbone': backbone} for peer in published.paper()['peers'][name]]
    entries = []
    for peer in peers:
        source = 'published' + (f' ({peer["repository"]})' if 'repository' in peer else '')
        cells = [peer['method'], source, f'{peer["val"]:.1f}', *'----', peer['backbone']]
        entries.append((peer['supervision'], peer['val'], [*cells, 'see its paper', *'-' * 9]))
    return entries


def _entry(
    experiment: Experiment, split: str, best: Experiment | None, runs: Sequence[RunResults]
) -> Entry:
    """Outside masks are held against `best`."""
    run, measure = experiment.first, _ranking(experiment)
    scores = (
        _scores(experiment, split, key) for key in ('miou', 'foreground_miou', *DETAIL_MEASURES)
    )
    found = run.is_outside and best and final_difference(experiment, best, split, measure)
    source = MADE_ELSEWHERE if run.is_outside else 'measured'
    if run.variant and not run.committed:  # its name is the user's, and tells none of this
        source = ', '.join([f'{source} (your run)', run.config_name, *caveats(run)])
    cells = [title_of(run, runs, True), source]
    cells += [spread_cell(values) if values else '-' for values in scores]
    cells += [difference_cell(found) if found else '-', *_details(experiment, runs, split)]
    again = f'iaffinity reproduce {shipped_name(run.folder)} --data-root DIR'
    cells.append(again if run.committed and not run.is_outside else '-')
    return run.supervision, _mean(experiment, split), cells


def _ranking(experiment: Experiment) -> str:
    return 'foreground_miou' if experiment.first.is_own_data else 'miou'


def _mean(experiment: Experiment, split: str) -> float:
    return statistics.fmean(_scores(experiment, split, _ranking(experiment)).values())


def _leaderboard(name: str, title: str, entries: list[Entry]) -> Table:
    scores = 'mIoU', 'without background', 'small objects found', 'near outlines'
    columns = ['supervision', 'rank', 'method', 'source', *scores, PAIRED, *DETAILS, AGAIN]
    aside = 'pretrained on', 'steps', 'cost', 'hardware', 'settings chosen on', AGAIN, COST_NOTE
    table = Table(name, title, columns, ranked=scores, within='supervision', aside=aside)
    others = sorted({entry[0] for entry in entries} - SUPERVISION.keys(), key=natural)
    for supervision, label in (SUPERVISION | dict(zip(others, others))).items():
        group = sorted((e for e in entries if e[0] == supervision), key=lambda entry: -entry[1])
        for _, score, cells in group:
            table.rows.append([label, str(1 + sum(other[1] > score for other in group)), *cells])
    if all(row[(paired := columns.index(PAIRED))] == '-' for row in table.rows):
        for row in columns, *table.rows:
            del row[paired]
    table.notes += ['Rows are ranked only against those of the same supervision.', COST_NOTE]
    return table


def _outside_notes(
    group: Sequence[Experiment], best: Experiment | None, runs: Sequence[RunResults]
) -> list[str]:
    outside = [each.first for each in group if each.first.is_outside]
    shown = 'backbone', 'pretrained', 'refiner', 'views', 'crf', 'supervision', 'tuned_on'
    notes = [
        f'{run.name}, {k}: {v}.' for run in outside for k, v in run.about.items() if k not in shown
    ]
    if outside and best:
        notes.append(
            f'"{PAIRED}" is the difference from {title_of(best.first, runs, True)}, with its 95% '
            'interval.'
        )
    return notes


def leaderboards(runs: Sequence[RunResults], with_published: bool = True) -> list[Table]:
    """One for each benchmark, and one for each other data set and split that has results."""
    benchmarks = [(data, 'val') for data in ('VOC 2012', 'COCO 2014')]
    boards: dict[tuple[str, str], list[Experiment]] = {
        key: [] for key in benchmarks if with_published
    }
    every = experiments(runs, by_steps=True)
    # Where a method has no score on val, all meet on train.
    on_train = {e.first.data['fingerprint'] for e in every if not _scores(e, 'val')}
    for experiment, split in itertools.product(every, ('val', 'train')):
        run = experiment.first
        if run.masks and split == 'train' and _scores(experiment, 'val'):
            continue  # each draw of masks leaves other images to score
        if _scores(experiment, split) and (
            split == 'val' or run.is_own_data or run.data['fingerprint'] in on_train
        ):
            boards.setdefault((benchmark_of(run) or run.data['fingerprint'], split), []).append(
                experiment
            )
    titles = {
        key: f'{key[0] if key in benchmarks else group[0].first.data["name"]}, {key[1]}'
        for key, group in boards.items()
    }
    names, tables = file_names(titles), []
    for (data, split), group in boards.items():
        ours = (e for e in group if not e.first.is_outside and e.first.supervision == 'tags')
        best = max(ours, key=lambda each: _mean(each, split), default=None)
        is_benchmark = (data, split) in benchmarks
        entries = _published_entries(data) if is_benchmark else []
        entries += [_entry(experiment, split, best, runs) for experiment in group]
        table = _leaderboard(
            f'leaderboard_{names[data, split]}', f'Leaderboard: {titles[data, split]}', entries
        )
        if is_benchmark:
            table.notes.append(f'Later methods: {published.later()["source"]}.')
        else:
            own = 'Ranked without background. ' * group[0].first.is_own_data
            table.notes.append(f'{own}Not comparable with published scores.')
        table.notes += _outside_notes(group, best, runs)
        tables.append(table)
    return tables
