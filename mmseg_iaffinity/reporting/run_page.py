"""`report.html`: the page that a run writes about itself."""

import io
import re
import shlex
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ..evaluation.scores import by_stage
from ..formats.files import read_versioned, write_text
from ..formats.stored.results import REVIEW_FORMAT, at_test_note, read_results
from ..tracking.console import duration, score_cell
from .markup import render
from .pictures import overview
from .table import Table

DETAIL = {'small': 'small objects found %', 'edges': 'mIoU near outlines'}


def correction_commands(command: Sequence[str], count: int, earlier: Any = None) -> str:
    """The two commands of the round trip, with the arguments that a run was given.

    Args:
        earlier: Its setting `train_masks`. Both commands keep those.
    """
    words = [w for w in command[2:] if w != '--dry-run'] if command[1:2] == ['train-em'] else []
    words = [w for w in words if w != '--train-masks' and not w.endswith('<MASKS>')]
    words = [
        w
        for w, after in zip(words, [*words[1:], '--'])
        if w != '--cfg-options' or after[:2] != '--'
    ]
    given = ' '.join(w if re.fullmatch(r'[\w.=-]*<\w+>', w) else shlex.quote(w) for w in words)
    given = given or '<the arguments of this run>'
    rounds = len(earlier) if isinstance(earlier, list) else int(isinstance(earlier, str))
    masks = ['<MASKS>', *(f'<MASKS_{n}>' for n in range(2, rounds + 1))][:rounds]
    kept, out = ' --train-masks ' * bool(masks) + ' '.join(masks), f'_{rounds + 1}' * bool(masks)
    return (
        f'iaffinity export-labels {given}{kept} --to-correct {count} --out to_correct{out}\n'
        f'iaffinity train-em {given} --train-masks {" ".join([*masks, "<CORRECTED>"])}'
    )


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


class RunPage:
    def __init__(self, run: Path) -> None:
        self.run, self.results = run, read_results(run / 'results.json')
        path = run / 'review.json'
        self.review = read_versioned(path, REVIEW_FORMAT) if path.is_file() else {}
        self.classes, self.about = self.results['classes'], self.results['provenance']
        self.rows = self.results['metrics']
        # The model's own stage where there is one: an ablation may end with mined regions.
        own = [r for r in self.rows if f'step{r["step"]}-{r["stage"]}' == self.review.get('stage')]
        self.last = {row['split']: row for row in own or self.rows}

    def summary(self) -> str:
        data, stages = self.about['data'], self.about['stages']
        sizes = ' and '.join(f'{s["images"]:,} {role}' for role, s in data['splits'].items())
        seconds = sum(stage['seconds'] for stage in stages)
        return (
            f'{self.about["config_name"]} on {data["name"]}: {sizes} images, random seed '
            f'{self.about["seed"]}, {duration(seconds)}. It learned from '
            f'{self.results["supervision"]}.'
            + ' The images of those masks are not scored.' * ('train_masks' in data)
            + at_test_note(self.rows)
        )

    def scores(self) -> Iterator[tuple[float | None, str]]:
        for split, row in reversed(self.last.items()):
            helped = ', helped by their tags' if split == 'train' else ''
            where = f'{row["images"]:,} {split} images{helped}'
            yield row['foreground_miou'], f'mean IoU without background, on {where}'
            if split == list(self.last)[-1] and row['class_iou'][0] is not None:
                yield row['miou'], f'mIoU with background, on {split}'
        for split, row in list(self.last.items())[-1:]:
            known = (key for key in DETAIL if row.get(key) is not None)
            yield from ((row[key], f'{DETAIL[key]}, on {split}') for key in known)
        for key in ('precision', 'recall') if self.review.get('presence') else ():
            yield _mean(self.review['presence'][key]), f'mean {key} of presence, on val'

    def class_columns(self) -> dict[str, Sequence[float | None]]:
        columns = {
            f'{split} {name}': row[f'class_{name.lower()}'][1:]
            for split, row in reversed(self.last.items())
            for name in ('IoU', 'Dice')
        }
        presence = self.review.get('presence')
        return columns | {key: presence[key] for key in ('precision', 'recall') if presence}

    def picture(self, case: dict[str, Any], name: str) -> bytes | None:
        path = self.run / 'review' / f'{int(case["picture"])}-{name}.jpg'
        return path.read_bytes() if path.is_file() else None

    def before_table(self) -> Table | None:
        before = self.review['before']
        sides = (
            (before['supervision'], before['val']),
            (self.results['supervision'], self.last.get('val')),
        )
        rows = [
            [name, *map(score_cell, [row['miou'], row['foreground_miou'], *row['class_iou'][1:]])]
            for name, row in sides
            if row
        ]
        columns = ['learned from', 'val mIoU', 'without background', *self.classes[1:]]
        return Table('', 'Scores', columns, rows) if len(rows) == 2 else None

    def correction_commands(self) -> str:
        count, earlier = len(self.review['to_correct']), self.about['config'].get('train_masks')
        return correction_commands(self.about['command'], count, earlier)

    def steps_table(self) -> Table:
        first, last = list(self.last)[0], list(self.last)[-1]
        columns = {split: (split, 'foreground_miou') for split in self.last}
        columns[f'{first} recall'] = first, 'recall'
        columns[f'{first} objects %'] = first, 'object_share'
        columns |= {f'{last} {name}': (last, key) for key, name in DETAIL.items()}
        found = by_stage(self.rows, list(columns.values()))
        rows = [[str(step), stage, *map(score_cell, scores)] for step, stage, scores in found]
        share = self.last[first]['true_object_share']
        title = f'Mean IoU without background. True objects have {share:.1f}% of {first}'
        return Table('', title, ['step', 'stage', *columns], rows)

    def overview(self) -> bytes | None:
        if picture := overview(self.run):
            picture.save(stream := io.BytesIO(), 'JPEG', quality=85, subsampling=0)
        return stream.getvalue() if picture else None

    def html(self, brief: bool = False) -> str:
        return render('run.html', page=self, review=self.review, classes=self.classes, brief=brief)

    def brief(self) -> str:
        """For a notebook: the page's top and its examples, in a frame that keeps their style in."""
        style = 'width:100%;height:46rem;border:0;background:#fff'
        page = escape(self.html(brief=True))
        return f'<iframe sandbox="" title="The run" style="{style}" srcdoc="{page}"></iframe>'


def write_run_page(run: Path) -> Path:
    write_text(run / 'report.html', RunPage(run).html())
    return run / 'report.html'
