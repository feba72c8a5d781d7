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
from .runs import RunResults
from .studies import Experiment, experiments, role_of, title_of
from .table import NOT_RUN, Table, spread_cell

SUPERVISION = {
    'tags': 'image tags',
    'masks': 'tags, and a part trained on masks',
    'large models': 'tags, and CLIP, SAM or the like',
    'outside': "tags, and another method's seeds",
}
# Table: title, data, backbone and the config that fills it.
MAIN = {
    'table1': ('Table 1. VOC 2012 with VGG16', 'VOC 2012', 'VGG16', 'voc_vgg16'),
    'table2': ('Table 2. VOC 2012 with ResNet', 'VOC 2012', 'ResNet', 'voc_resnet101'),
    'table9': ('Table 9. COCO with VGG16', 'COCO 2014', 'VGG16', 'coco_vgg16'),
}
COCO_2014 = {'train': 82783, 'val': 40504}
# By a part of the weights' name.
PRETRAINING = {
    'dinov2': 'LVD-142M (142 million images, no labels)',
    'in21k|in22k': 'ImageNet-21k labels',
    r'efficientnet-?lite|open-?mmlab://(vgg16|resnet)|in1k|microsoft/resnet': 'ImageNet-1k labels',
}
DETAILS = ['backbone', 'pretrained on', 'views', 'CRF', 'steps', 'random seeds', 'cost', 'hardware']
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
    coco = run.data['family'] == 'COCO 2014' and run.sizes == COCO_2014
    voc = run.data['official'] and run.sizes.get('val') == 1449
    return run.data['family'] if coco or voc else None


def _scores(experiment: Experiment, split: str, measure: str = 'miou') -> list[float]:
    final = experiment.first.final(split)
    return experiment.values(final[0].replace('miou', measure), final[1]) if final else []


def _cost(run: RunResults, peers: Sequence[RunResults]) -> float:
    """In seconds of one core or GPU.

    Older results give only the threads of the run, and not of a stage that it took over from
    another. So a stage counts with the most that any run which has it gives.
    """
    return sum(
        key[1] * max(peer.workers.get(key, 0) for peer in (run, *peers)) for key in run.workers
    )


def _details(experiment: Experiment, peers: Sequence[RunResults], split: str = 'val') -> list[str]:
    runs, first = experiment.runs.values(), experiment.first
    seconds, cheapest = min(((_cost(run, peers), run) for run in runs), key=lambda pair: pair[0])
    amount, unit = (60, 'minutes') if seconds < 600 * 60 else (3600, 'hours')
    cost = f'{seconds / amount:.0f} {cheapest.unit}-{unit}'
    test = at_test_of(first.rows.values(), split)
    crf = 'yes' if first.settings.get('em.method_settings.crf') or test.get('crf') else 'no'
    steps = max((step for *_, step in first.rows), default=first.steps)
    backbone = backbone_of(first), pretraining_of(first)
    return [
        *backbone,
        views_in_words(test),
        crf,
        str(steps),
        str(len(runs)),
        cost,
        cheapest.hardware,
    ]


def main_tables(runs: Sequence[RunResults]) -> list[Table]:
    tables = []
    for name, (title, data, backbone, config) in MAIN.items():
        splits = ['val', 'test'] if data == 'VOC 2012' else ['val']
        table = Table(
            name, f'{title}: mIoU', ['method', 'source', 'supervision', 'training images', *splits]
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
                SUPERVISION[_supervision(run)],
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


def _supervision(run: RunResults) -> str:
    if run.masks:
        return run.supervision + ", and another method's seeds" * bool(
            run.settings.get('seeds_from')
        )
    return 'outside' if run.settings.get('seeds_from') else 'tags'


def _published_details(peer: dict[str, Any]) -> list[str]:
    return [peer['backbone'], 'see its paper', *'-' * 6]


def _published_entries(data: str) -> list[tuple[str, float, list[str]]]:
    key = 'voc' if data == 'VOC 2012' else 'coco'
    peers: list[dict[str, Any]] = [
        {**m, 'val': m[key], 'backbone': '-'} for m in published.later()['methods']
    ]
    for name, (_, table_data, backbone, _) in MAIN.items():
        if table_data == data:
            peers += [{**peer, 'backbone': backbone} for peer in published.paper()['peers'][name]]
    return [
        (
            p['supervision'],
            p['val'],
            [p['method'], 'published', f'{p["val"]:.1f}', *'---', *_published_details(p)],
        )
        for p in peers
    ]


def _leaderboard(name: str, title: str, entries: list[tuple[str, float, list[str]]]) -> Table:
    scores = 'mIoU', 'without background', 'small objects found', 'near outlines'
    table = Table(name, title, ['supervision', 'rank', 'method', 'source', *scores, *DETAILS])
    with_masks = sorted({entry[0] for entry in entries} - SUPERVISION.keys(), key=natural)
    for supervision, label in (SUPERVISION | dict(zip(with_masks, with_masks))).items():
        group = sorted((e for e in entries if e[0] == supervision), key=lambda entry: -entry[1])
        for _, score, cells in group:
            table.rows.append([label, str(1 + sum(other[1] > score for other in group)), *cells])
    table.notes.append('Rows are ranked only against those of the same supervision.')
    table.notes.append(COST_NOTE)
    return table


def leaderboards(runs: Sequence[RunResults]) -> list[Table]:
    """One for each benchmark, and one for each other data set and split that has results."""
    boards = {(data, 'val'): _published_entries(data) for data in ('VOC 2012', 'COCO 2014')}
    titles = {key: f'{key[0]}, val' for key in boards}
    notes: dict[tuple[str, str], list[str]] = {
        key: [f'Later methods: {published.later()["source"]}.'] for key in boards
    }
    every = experiments(runs, by_steps=True)
    # Where a method has no score on val, all meet on train.
    on_train = {e.first.data['fingerprint'] for e in every if not _scores(e, 'val')}
    for experiment, split in itertools.product(every, ('val', 'train')):
        run, scores = experiment.first, _scores(experiment, split)
        own = run.is_own_data
        if run.masks and split == 'train' and _scores(experiment, 'val'):
            continue  # each draw of masks leaves other images to score
        if not scores or not (split == 'val' or own or run.data['fingerprint'] in on_train):
            continue
        key = benchmark_of(run) or run.data['fingerprint'], split
        titles.setdefault(key, f'{run.data["name"]}, {split}')
        foreground = _scores(experiment, split, 'foreground_miou')
        cells = [title_of(run, runs, True), 'measured', *map(spread_cell, (scores, foreground))]
        details = (_scores(experiment, split, measure) for measure in DETAIL_MEASURES)
        cells += [spread_cell(values) if values else '-' for values in details]
        rank = statistics.fmean(foreground if own else scores)
        boards.setdefault(key, []).append(
            (_supervision(run), rank, cells + _details(experiment, runs, split))
        )
        if own:
            notes[key] = ['Ranked without background. Not comparable with published scores.']
    tables: dict[str, Table] = {}
    for key, entries in boards.items():
        slug = ''.join(c if c.isascii() and c.isalnum() else ' ' for c in titles[key].lower())
        name = '_'.join(['leaderboard', *slug.split()])[:60]
        name += f'_{key[0][:6]}' * (name in tables)
        tables[name] = _leaderboard(name, f'Leaderboard: {titles[key]}', entries)
        tables[name].notes += notes.get(key, ['Not comparable with published scores.'])
    return list(tables.values())
