"""Prints the scores of a run."""

from collections.abc import Sequence
from typing import Any

from ...evaluation.scores import DETAIL_MEASURES, by_stage
from ...formats.stored.results import at_test_note
from ...tracking.console import score_cell
from ..context import Context


def print_scores(context: Context, rows: Sequence[dict[str, Any]], log: bool = False) -> None:
    columns = {
        'train mIoU': ('train', 'miou'),
        'no background': ('train', 'foreground_miou'),
        'precision': ('train', 'precision'),
        'recall': ('train', 'recall'),
        'objects %': ('train', 'object_share'),
        'val mIoU': ('val', 'miou'),
        'no background ': ('val', 'foreground_miou'),
    }
    split = 'val' if any(row['split'] == 'val' for row in rows) else 'train'
    columns |= {key: (split, key) for key in DETAIL_MEASURES}
    found = by_stage(rows, list(columns.values()))
    lines = [[str(step), stage, *map(score_cell, scores)] for step, stage, scores in found]
    if lines:
        context.journal.console.table(['step', 'stage', *map(str.strip, columns)], lines, log)
    if not log and (note := at_test_note(rows)):
        context.journal.console.say(note.strip())


def print_classes(context: Context, rows: Sequence[dict[str, Any]]) -> None:
    """The IoU and Dice of each class, at the last stage that has a score."""
    last = {
        f'{row["split"]} {name}': row[f'class_{name.lower()}']
        for row in rows
        for name in ('IoU', 'Dice')
    }
    lines = [
        [name, *map(score_cell, scores)]
        for name, *scores in zip(context.classes, *last.values())
        if any(score is not None for score in scores)
    ]
    if lines:
        context.journal.console.table(['class', *last], lines)
