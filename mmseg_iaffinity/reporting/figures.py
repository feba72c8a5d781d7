"""The paper's figures, and two charts, for a study."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from . import published
from .pictures import overview, sheet, steps_of
from .studies import Experiment, Study

LINES = [
    ('full method', 'full', 'pairwise'),
    ('its unary', 'full', 'unary'),
    ('no mining', 'no_mining', 'pairwise'),
    ('no smoothness', 'no_smoothness', 'pairwise'),
    ('no affinity', 'no_affinity', 'unary'),
    ('PSA', 'psa', 'pairwise'),
]


def _png(picture: Figure | Image.Image) -> bytes:
    buffer = io.BytesIO()
    if isinstance(picture, Figure):
        with warnings.catch_warnings():
            warnings.filterwarnings('ignore', 'Glyph')
            picture.savefig(buffer, format='png', dpi=110)
    else:
        picture.save(buffer, 'PNG')
    return buffer.getvalue()


def _curve(experiment: Experiment, series: str) -> np.ndarray:
    """Steps, means and standard deviations."""
    last = max((run.steps for run in experiment.runs.values()), default=0)
    found = [(step, [*experiment.values(series, step).values()]) for step in range(last + 1)]
    rows = [(step, np.mean(v), np.std(v, ddof=int(len(v) > 1))) for step, v in found if v]
    return np.array(rows).reshape(-1, 3).T


def _by_step(lines: Sequence[tuple[str, Experiment, str]], with_paper: bool = False) -> Figure:
    """The mIoU on each split. A line has a label, its runs and a stage."""
    figure = Figure(figsize=(10, 3.4), layout='constrained')
    for axes, split in zip(figure.subplots(1, 2), ('train', 'val')):
        if with_paper:
            paper = published.paper()['series']['full'][f'pairwise/{split}/miou']
            axes.errorbar([*map(int, paper)], [*paper.values()], fmt='s--k', label=published.SOURCE)
        for number, (label, runs, stage) in enumerate(lines):
            steps, means, spreads = _curve(runs, f'{stage}/{split}/miou')
            if len(steps):
                label = textwrap.fill(label, 40).replace('$', r'\$')
                axes.errorbar(
                    steps, means, spreads, fmt=f'o-C{number % 10}', capsize=2, label=label
                )
        axes.set(xlabel='step', ylabel=f'mIoU on {split}')
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    drawn = next(axes for axes in figure.axes if axes.containers)
    figure.legend(*drawn.get_legend_handles_labels(), loc='outside right center', frameon=False)
    return figure


def steps_plot(studies: Sequence[Study]) -> bytes:
    """A PNG of each study's score by step, beside the paper's."""
    return _png(_by_step([(s.title, s.roles['full'], 'pairwise') for s in studies], True))


def class_chart(full: Experiment, split: str) -> Figure:
    last, classes = min(run.steps for run in full.runs.values()), full.first.classes
    figure = Figure(figsize=(max(10, len(classes) / 5), 4), layout='constrained')
    axes, x = figure.subplots(), np.arange(len(classes))
    for shift, stage, step in (-0.2, 'unary', 1), (0.2, 'pairwise', last):
        values = np.array(
            [r.rows[stage, split, step]['class_iou'] for r in full.runs.values()], float
        )
        means = np.ma.masked_invalid(values).mean(0).filled(np.nan)
        axes.bar(x + shift, means, 0.4, label=f'{stage}, step {step}')
    names = [name[:30] for name in classes]
    axes.set_xticks(x, names, rotation=45, ha='right', rotation_mode='anchor', parse_math=False)
    axes.set(ylabel=f'IoU on {split}')
    axes.legend(frameon=False)
    return figure


def figures(study: Study) -> Iterator[tuple[str, str, bytes]]:
    """The name, caption and PNG of each figure that the study has the makings of."""
    full, plain = study.roles['full'], study.roles['no_smoothness']
    if split := next((s for s in ('val', 'train') if full.values(f'unary/{s}/miou', 1)), None):
        caption = 'Score against step. Bars are the standard deviation over random seeds.'
        yield 'scores', caption, _png(_by_step([(k, study.roles[r], s) for k, r, s in LINES]))
        yield 'classes', 'IoU for each class.', _png(class_chart(full, split))
    run = full.first.folder
    if not (steps := steps_of(run, 'pairwise')):
        return
    stages = {stage: (run, f'step1-{stage}') for stage in ('unary', 'mined', 'pairwise')}
    other = plain.runs.get(full.first.seed)
    name = f'step{min(steps[-1], other.steps) if other else steps[-1]}-gates'
    gates = {'with smoothness': (run, name), **({'without': (other.folder, name)} if other else {})}
    image, truth = {'image': (run, 'image')}, {'truth': (run, 'truth')}
    for name, caption, picture in [
        ('steps', 'Masks, step by step. Cream is unknown.', overview(run)),
        ('mined', 'Mined regions at step 1. Cream is unknown.', sheet(image | stages | truth)),
        ('gates', 'The three left-to-right gates, as red, green and blue.', sheet(image | gates)),
    ]:
        if picture:
            yield name, caption, _png(picture)
