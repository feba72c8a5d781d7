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
SCORES = 'mIoU', 'without background', 'small objects found', 'near outlines'
SHOWN = (
    'supervision',
    'rank',
    'method',
    'source',
    PAIRED,
    'backbone',
    'views',
    'CRF',
    'random seeds',
)
NOTE = (
    'Rows are ranked only against those of the same supervision. The CSV of make-tables also has '
    "each row's finer scores, pretraining, cost and command."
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


def scores_of(experiment: Experiment, split: str, measure: str = 'miou') -> dict[int | None, float]:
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


def main_experiments(name: str, runs: Sequence[RunResults]) -> list[Experiment]:
    """Those that belong in one of the `MAIN` tables."""
    _, data, backbone, _ = MAIN[name]
    fitting = [r for r in runs if benchmark_of(r) == data and backbone_of(r).startswith(backbone)]
    return experiments([r for r in fitting if role_of(r) == 'full' and not r.masks], by_steps=True)


def main_command(name: str) -> str:
    config = MAIN[name][3]
    return f'iaffinity sweep main --variants {config} --data-root {config.partition("_")[0]}=DIR'


def main_table(name: str, runs: Sequence[RunResults]) -> Table:
    title, data, _, config = MAIN[name]
    splits = ['val', 'test'] if data == 'VOC 2012' else ['val']
    columns = ['method', 'source', 'supervision', 'training images', *splits]
    table = Table(name, f'{title}: mIoU', columns, ranked=splits, within='supervision')
    for peer in published.paper()['peers'][name]:
        about = f'{peer["method"]} ({peer["venue"]})', 'published', SUPERVISION[peer['supervision']]
        scores = [f'{peer[split]:.1f}' for split in splits]
        table.rows.append([*about, peer.get('training_images', '-'), *scores])
    for experiment in (found := main_experiments(name, runs)):
        run, details = experiment.first, zip(DETAILS, _details(experiment, runs))
        method = title_of(run, [each.first for each in found], True)
        source = f'measured ({", ".join(f"{key}: {value}" for key, value in details)})'
        about = method, source, SUPERVISION.get(run.supervision, run.supervision)
        scores = [spread_cell(scores_of(experiment, 'val')), NOT_RUN][: len(splits)]
        table.rows.append([*about, f'{run.sizes["train"]:,}', *scores])
    if not found:
        table.rows.append([config, 'measured', SUPERVISION['tags'], '-', *[NOT_RUN] * len(splits)])
        table.notes.append(f'To run it: {main_command(name)}')
    if 'test' in splits:
        table.notes.append('Only the VOC server scores test: iaffinity predict --voc-archive test.')
    return table


Entry = tuple[str, float, list[str]]  # its supervision, the score that ranks it, and its cells


def _published_entries(data: str) -> list[Entry]:
    key = 'voc' if data == 'VOC 2012' else 'coco'
    peers: list[dict[str, Any]] = [
        m | {'val': m[key]} for m in published.later()['methods'] if key in m
    ]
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
    run, measure = experiment.first, experiment.first.ranked_by
    scores = (
        scores_of(experiment, split, key) for key in ('miou', 'foreground_miou', *DETAIL_MEASURES)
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


def _mean(experiment: Experiment, split: str) -> float:
    return statistics.fmean(scores_of(experiment, split, experiment.first.ranked_by).values())


def _leaderboard(name: str, title: str, entries: list[Entry], ranking: str) -> Table:
    """Of the `SCORES`, it shows the `ranking` one."""
    columns = ['supervision', 'rank', 'method', 'source', *SCORES, PAIRED, *DETAILS, AGAIN]
    table = Table(name, title, columns, notes=[NOTE], ranked=SCORES, within='supervision')
    others = sorted({entry[0] for entry in entries} - SUPERVISION.keys(), key=natural)
    for supervision, label in (SUPERVISION | dict(zip(others, others))).items():
        group = sorted((e for e in entries if e[0] == supervision), key=lambda entry: -entry[1])
        for _, score, cells in group:
            table.rows.append([label, str(1 + sum(other[1] > score for other in group)), *cells])
    usual = {'-', 'one view', NOT_STATED}
    telling = {name for name, *cells in zip(columns, *table.rows) if not usual.issuperset(cells)}
    table.aside = [name for name in columns if name not in telling.intersection([*SHOWN, ranking])]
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
    on_train = {e.first.data['fingerprint'] for e in every if not scores_of(e, 'val')}
    on_train |= {run.data['fingerprint'] for run in runs if run.is_own_data and not run.committed}
    for split, experiment in itertools.product(('val', 'train'), every):
        run = experiment.first
        if run.masks and split == 'train' and scores_of(experiment, 'val'):
            continue  # each draw of masks leaves other images to score
        if scores_of(experiment, split) and (split == 'val' or run.data['fingerprint'] in on_train):
            boards.setdefault((benchmark_of(run) or run.data['fingerprint'], split), []).append(
                experiment
            )
    titles = {
        key: f'{key[0] if key in benchmarks else group[0].first.data["name"]}, {key[1]}'
        for key, group in boards.items()
    }
    names, tables = file_names(titles), []
    for data, split in sorted(boards, key=lambda key: not titles[key].startswith('VOC')):
        group = boards[data, split]
        ours = (e for e in group if not e.first.is_outside and e.first.supervision == 'tags')
        best = max(ours, key=lambda each: _mean(each, split), default=None)
        is_benchmark = (data, split) in benchmarks
        entries = _published_entries(data) if is_benchmark else []
        entries += [_entry(experiment, split, best, runs) for experiment in group]
        score = SCORES[not is_benchmark and group[0].first.is_own_data]
        name, title = f'leaderboard_{names[data, split]}', f'Leaderboard: {titles[data, split]}'
        table = _leaderboard(name, title, entries, score)
        if is_benchmark:
            table.notes.append(f'Later methods: {published.later()["source"]}.')
        else:
            table.notes.append('These scores are not comparable with published ones.')
        table.notes += _outside_notes(group, best, runs)
        tables.append(table)
    return tables
