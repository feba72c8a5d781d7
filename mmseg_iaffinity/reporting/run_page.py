"""`report.html`: the page that a run writes about itself."""

import io
import re
import shlex
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ..compat.results import with_foreground
from ..evaluation.scores import by_stage
from ..formats.files import read_versioned, write_text
from ..formats.images.overlays import css_colour, image_tag
from ..formats.masks import UNKNOWN
from ..formats.stored.results import RESULTS_FORMAT, REVIEW_FORMAT, at_test_note
from ..tracking.console import duration, score_cell
from .markup import head, heading, navigation
from .pictures import overview
from .table import Table

MOST_DATA_WARNINGS, MOST_IN_BRIEF = 5, 6
DETAIL = {'small': 'small objects found %', 'edges': 'mIoU near outlines'}
PRESENCE = (
    'Precision and recall are of "the mask contains the class", against the tags of {:,} val '
    'images. They check presence, not outlines: a blob in the wrong place passes.'
)
DISPUTES = (
    'Wrong tags are the usual fault in such data. The model doubts those of {:,} training '
    'image(s), and the most doubted come first. It may be the model that is wrong. review.json '
    'lists them all.'
)
TO_CORRECT = (
    'Masks for these images would teach the model most: they are doubtful, varied, and spread over '
    'the classes. The first command writes them for CVAT, Label Studio or a paint program, and the '
    'second learns from your corrections. Put your own paths in place of the words in <brackets>. '
    'Rounds add up, so <MASKS> stands for the corrections that this run has learned from.'
)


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


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


class RunPage:
    def __init__(self, run: Path) -> None:
        self.run, self.results = run, read_versioned(run / 'results.json', RESULTS_FORMAT)
        path = run / 'review.json'
        self.review = read_versioned(path, REVIEW_FORMAT) if path.is_file() else {}
        self.classes, self.about = self.results['classes'], self.results['provenance']
        self.rows = list(map(with_foreground, self.results['metrics']))
        # The model's own stage where there is one: an ablation may end with mined regions.
        own = [r for r in self.rows if f'step{r["step"]}-{r["stage"]}' == self.review.get('stage')]
        self.last = {row['split']: row for row in own or self.rows}

    def key(self, number: int) -> str:
        name = 'unknown' if number == UNKNOWN else self.classes[number]
        swatch = f'<i style="background:{css_colour(number)}"></i>' if number else ''
        return f'<span class="key">{swatch}{escape(name)}</span>'

    def _summary(self) -> str:
        data, stages = self.about['data'], self.about['stages']
        sizes = ' and '.join(f'{s["images"]:,} {role}' for role, s in data['splits'].items())
        seconds = sum(stage['seconds'] for stage in stages)
        return _note(
            f'{self.about["config_name"]} on {data["name"]}: {sizes} images, random seed '
            f'{self.about["seed"]}, {duration(seconds)}. It learned from '
            f'{self.results.get("supervision", "tags")}.'
            + ' The images of those masks are not scored.' * ('train_masks' in data)
            + at_test_note(self.rows)
        )

    def _scores(self) -> str:
        tiles = []
        for split, row in reversed(self.last.items()):
            where = f'{row["images"]:,} {split} images' + ', helped by their tags' * (
                split == 'train'
            )
            tiles.append((row['foreground_miou'], f'mean IoU without background, on {where}'))
            if split == list(self.last)[-1] and row['class_iou'][0] is not None:
                tiles.append((row['miou'], f'mIoU with background, on {split}'))
        for split, row in list(self.last.items())[-1:]:
            known = (key for key in DETAIL if row.get(key) is not None)
            tiles += [(row[key], f'{DETAIL[key]}, on {split}') for key in known]
        if presence := self.review.get('presence'):
            tiles += [
                (_mean(presence[key]), f'mean {key} of presence, on val')
                for key in ('precision', 'recall')
            ]
        cells = ''.join(f'<div><b>{score_cell(score)}</b>{text}</div>' for score, text in tiles)
        if self.last:
            return f'<div class="scores">{cells}</div>'
        remedy = '' if presence else ' Hold some tagged images out as val, to check presence.'
        return f'<div class="scores">{cells}</div>' + _note(
            f'There are no true masks, so outlines have no score: judge them by eye.{remedy}'
        )

    def _warnings(self) -> Iterator[str]:
        of_data = self.review.get('data_warnings', [])
        found = [*self.results.get('warnings', ()), *self.review.get('warnings', ())]
        found += of_data[:MOST_DATA_WARNINGS]
        yield from (f'<p class="warning">{escape(text)}</p>' for text in found)
        if len(of_data) > MOST_DATA_WARNINGS:
            yield _note('`iaffinity check-data` lists every warning about the data.')
        if not found:
            yield '<p class="fine">The run gave no warnings.</p>'

    def _classes(self) -> str:
        columns = {
            f'{split} IoU': row['class_iou'][1:] for split, row in reversed(self.last.items())
        }
        presence = self.review.get('presence')
        columns |= {key: presence[key] for key in ('precision', 'recall') if presence}
        header = ''.join(f'<th>{name}</th>' for name in ('class', *columns))
        body = [
            f'<tr><td>{self.key(number)}</td>'
            + ''.join(f'<td>{score_cell(scores[number - 1])}</td>' for scores in columns.values())
            + '</tr>'
            for number in range(1, len(self.classes))
        ]
        table = f'<table><thead><tr>{header}</tr></thead><tbody>{"".join(body)}</tbody></table>'
        note = _note(PRESENCE.format(presence['images'])) if presence else ''
        return f'<div class="scroll">{table}</div>{note}'

    def _figure(
        self, case: dict[str, Any], caption: str = '', truth: bool = True, before: bool = False
    ) -> str:
        parts, ours = (
            [],
            [('before', 'before'), ('mask', 'after')] if before else [('mask', 'model')],
        )
        for name, title in ('image', 'image'), *ours, ('truth', 'true mask'):
            path = self.run / 'review' / f'{int(case["picture"])}-{name}.jpg'
            if path.is_file() and (truth or name != 'truth'):
                tag = image_tag(path.read_bytes(), f'{case["image"]}: {title}')
                parts.append(f'<span>{title}{tag}</span>')
        keys = ''.join(self.key(number) for number in case['shows'] if number)
        text = escape(f'{case["image"]} ({case["split"]}). {caption}')
        row = f'<div class="row">{"".join(parts)}</div>'
        return f'<figure>{row}<figcaption>{text} {keys}</figcaption></figure>'

    def _examples(self) -> Iterator[str]:
        if examples := self.review.get('examples'):
            yield _note('Evenly spaced images with each tag. The model was not told their tags.')
            for number, cases in enumerate(examples, 1):
                figures = ''.join(map(self._figure, cases)) or _note('No image has this tag.')
                yield f'<h3>{self.key(number)}</h3><div class="cases">{figures}</div>'

    def _faults(self, case: dict[str, Any]) -> str:
        words = {
            'missed': 'It misses',
            'added': 'It wrongly shows',
            'spilled': 'It spills over with',
        }
        named = {text: [self.classes[n] for n in case.get(key, ())] for key, text in words.items()}
        return ''.join(f' {text} {", ".join(names)}.' for text, names in named.items() if names)

    def _corrections(self) -> Iterator[str]:
        if not (before := self.review.get('before')):
            return
        columns = ['learned from', 'val mIoU', 'without background', *self.classes[1:]]
        sides = (
            (before['supervision'], before['val']),
            (self.results['supervision'], self.last.get('val')),
        )
        rows = [
            [name, *map(score_cell, [row['miou'], row['foreground_miou'], *row['class_iou'][1:]])]
            for name, row in sides
            if row
        ]
        if len(rows) == 2:
            yield Table('', 'Scores', columns, rows).html()
        yield _note('The images that this page showed before the corrections.')
        figures = (self._figure(case, before=True) for case in before['cases'])
        yield f'<div class="cases">{"".join(figures)}</div>'

    def _cases(self) -> Iterator[str]:
        cases = self.review.get('cases', {})
        for end in filter(cases.get, ('best', 'worst')):
            figures = (
                self._figure(
                    c, f'{cases["measure"]} {c["score"]:.0f}.{self._faults(c) * (end == "worst")}'
                )
                for c in cases[end]
            )
            yield f'<h3>{end.capitalize()}</h3><div class="cases">{"".join(figures)}</div>'

    def _dispute(self, case: dict[str, Any]) -> str:
        tags, unseen, missing = (
            ', '.join(self.classes[n] for n in case[key]) for key in ('tags', 'unseen', 'missing')
        )
        doubts = [f'doubts {unseen}'] * bool(unseen) + [f'suspects {missing}'] * bool(missing)
        given = f'Tagged {tags}' if tags else 'No tags'
        return self._figure(case, f'{given}; the model {" and ".join(doubts)}.', truth=False)

    def _disputes(self) -> Iterator[str]:
        if (disputes := self.review.get('disputes')) is not None:
            yield _note(DISPUTES.format(len(disputes)) if disputes else 'The model doubts no tag.')
            figures = (self._dispute(case) for case in disputes if 'picture' in case)
            yield f'<div class="cases small">{"".join(figures)}</div>'

    def _to_correct(self) -> Iterator[str]:
        if cases := self.review.get('to_correct'):
            yield _note(TO_CORRECT)
            earlier = self.about['config'].get('train_masks')
            commands = correction_commands(self.about['command'], len(cases), earlier)
            yield f'<pre>{escape(commands)}</pre>'
            figures = (self._figure(case, truth=False) for case in cases)
            yield f'<div class="cases small">{"".join(figures)}</div>'

    def _steps(self) -> Iterator[str]:
        columns = {split: (split, 'foreground_miou') for split in self.last}
        title = 'Mean IoU without background'
        for split, row in list(self.last.items())[:1]:
            if 'recall' in row:  # older results lack it
                columns[f'{split} recall'] = split, 'recall'
                columns[f'{split} objects %'] = split, 'object_share'
                title += f'. True objects have {row["true_object_share"]:.1f}% of {split}'
        for split in list(self.last)[-1:]:
            columns |= {f'{split} {name}': (split, key) for key, name in DETAIL.items()}
        found = by_stage(self.rows, list(columns.values()))
        rows = [[str(step), stage, *map(score_cell, scores)] for step, stage, scores in found]
        if rows:
            yield Table('', title, ['step', 'stage', *columns], rows).html()
        if picture := overview(self.run):
            picture.save(stream := io.BytesIO(), 'JPEG', quality=85, subsampling=0)
            yield _note('Training images, whose labels are kept to their tags.')
            yield f'<div class="scroll">{image_tag(stream.getvalue(), "The steps", "wide")}</div>'

    def brief(self) -> str:
        """For a notebook: the page's top and its examples, in a frame that keeps their style in."""
        parts = [
            head(str(self.results['name'])),
            self._summary(),
            self._scores(),
            *self._warnings(),
        ]
        cases = [each[0] for each in self.review.get('examples', ()) if each][:MOST_IN_BRIEF]
        parts += [*self._corrections(), self._classes()]
        parts.append(f'<div class="cases">{"".join(map(self._figure, cases))}</div>')
        style = 'width:100%;height:46rem;border:0;background:#fff'
        page = escape(''.join(parts))
        return f'<iframe sandbox="" title="The run" style="{style}" srcdoc="{page}"></iframe>'

    def html(self) -> str:
        parts = {
            'Before and after': self._corrections(),
            'Each class': self._examples(),
            'Best and worst': self._cases(),
            'Disputed tags': self._disputes(),
            'Worth correcting': self._to_correct(),
            'The steps': self._steps(),
        }
        sections = {name: found for name, part in parts.items() if (found := list(part))}
        page = [head(str(self.results['name'])), self._summary(), self._scores(), *self._warnings()]
        page += [self._classes(), navigation(list(sections))]
        for name, content in sections.items():
            page += [heading(name), *content]
        return '\n'.join([*page, '</html>\n'])


def write_run_page(run: Path) -> Path:
    write_text(run / 'report.html', RunPage(run).html())
    return run / 'report.html'
