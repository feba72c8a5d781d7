"""`evaluate`: scores a folder of masks or CAMs."""

import argparse
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import UserError
from ..formats.files import digest, json_text
from ..formats.outputs import Outputs
from ..runtime.stack import import_stack
from .common import add_dataset_options, dataset_of

if TYPE_CHECKING:
    from ..review.outside_scores import OutsideScores


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('masks', metavar='MASK_DIR', type=Path, help='holds <image id>.png or .npy')
    add_dataset_options(parser)
    parser.add_argument('--split', metavar='NAME', required=True, help='such as train or val')
    parser.add_argument('--json', metavar='FILE', type=Path, help='also write the scores here')
    parser.add_argument(
        '--threshold', metavar='F', type=float, help="the background's, for CAMs; default: the best"
    )
    parser.add_argument('--out', metavar='DIR', type=Path, help='also write a result for tables')
    parser.add_argument('--name', metavar='TEXT', help="the method's, for --out")
    parser.add_argument(
        '--about',
        metavar='K=V',
        nargs='+',
        action='extend',
        default=[],
        help='for --out, such as backbone=ResNet-50 supervision=tags crf=no',
    )


def _about(args: argparse.Namespace) -> dict[str, str]:
    """Checks the arguments for a result, before the work."""
    if bool(args.out) != bool((args.name or '').strip()) or (args.about and not args.out):
        raise UserError('A result needs both --out DIR and --name TEXT, and --about needs those.')
    if args.out and any((args.out / name).exists() for name in ('run.json', 'sweep.json')):
        raise UserError(f'{args.out} holds a run or a sweep. Give a new folder as --out.')
    about: dict[str, str] = {}
    for pair in args.about:
        key, _, value = (part.strip() for part in pair.partition('='))
        if not (key and value) or about.setdefault(key.lower(), value) != value:
            raise UserError(f'--about takes KEY=VALUE, with each key once, not {pair!r}.')
    return about


def _threshold(found: 'OutsideScores', given: float | None) -> dict:
    """For CAMs: their threshold, and their mIoU at each."""
    if not found.files.are_cams:
        if given is not None:
            raise UserError(f'--threshold is for CAMs, and {found.files.folder} holds none.')
        return {}
    curve = found.by_threshold()
    found.console.table(['threshold', 'mIoU'], [[f'{t:.2f}', f'{v:.2f}'] for t, v in curve.items()])
    chosen = max(curve, key=curve.__getitem__) if given is None else given
    return {'threshold': chosen, 'by_threshold': list(curve.items())}


def run(args: argparse.Namespace) -> None:
    if not args.masks.is_dir():
        raise UserError(f'There is no folder {args.masks}.')
    if args.threshold is not None and not 0 <= args.threshold < 1:
        raise UserError(f'--threshold must be at least 0 and below 1, not {args.threshold}.')
    about, outputs = _about(args), Outputs('evaluate')
    outputs.check([args.json])
    # One method's row must not take the place of another's.
    remedy = 'Give each method and split its own --out.'
    row = Outputs(f'evaluate {digest([(args.name or "").strip(), args.split])}', remedy)
    row.check([args.out / 'results.json', args.out / 'counts.npz'] if args.out else [])
    import_stack()
    from ..datasets.check import check_for_scoring
    from ..evaluation.intervals import interval
    from ..evaluation.scores import error_shares
    from ..review.outside_scores import OutsideScores
    from ..tracking.console import Console, score_cell

    dataset, console = dataset_of(args, whole=bool(args.out)), Console()
    if not any(sample.mask for sample in dataset.samples(args.split)):
        raise UserError(f'No image of the split {args.split} has a true mask.')
    progress = functools.partial(console.progress, 'checking the data')
    data = check_for_scoring(dataset, args.split, progress)
    data.raise_problems()
    found = OutsideScores(args.masks, data, console)
    for note in found.files.notes():
        console.say(note)
    if scores := _threshold(found, args.threshold):
        how = ', the best on the scored masks' * (args.threshold is None)
        about['threshold'] = f'{scores["threshold"]:g}{how}'
        console.say(f'The threshold is {about["threshold"]}.')
    found.score(scores.get('threshold'))
    low, high = interval(found.counts)
    scores |= found.row | error_shares(found.counts) | {'interval': [low, high]}
    rows = zip(dataset.classes, *(scores[f'class_{key}'] for key in ('iou', 'dice', 'precision')))
    cells = [[name, *(score_cell(v, 2) for v in values)] for name, *values in rows]
    console.table(['class', 'IoU', 'Dice', 'precision'], cells)
    console.say(
        f'mIoU {scores["miou"]:.2f}, precision {scores["precision"]:.2f} '
        f'({args.split}, {scores["images"]:,} images). '
        f'Without the background, the mean IoU is {scores["foreground_miou"]:.2f}, and the mean '
        f'Dice {scores["foreground_dice"]:.2f}.\n'
        f'The 95% interval of the mIoU over images is {low:.2f} to {high:.2f}.\n'
        f'Recall is {scores["recall"]:.2f}. Objects have {scores["object_share"]:.2f}% of the '
        f'pixels, and {scores["true_object_share"]:.2f}% in the true masks. '
        f'{scores["unknown"]:.2f}% are unknown.\n'
        f"Of a class's union, false positives are {scores['false_positives']:.2f}% on average, "
        f'and false negatives {scores["false_negatives"]:.2f}%.\n'
        f'Small objects found, in percent: {score_cell(scores["small"], 2)}. '
        f'mIoU near outlines: {score_cell(scores["edges"], 2)}.'
    )
    if args.json:
        header = {'format': 1, 'split': args.split, 'classes': dataset.classes}
        outputs.write(args.json, json_text(header | scores))
    if args.out:
        files = found.result_files(args.name.strip(), about, args.words)
        row.write_all({args.out / name: content for name, content in files.items()})
        console.say(f'Wrote a result to {args.out}. make-tables, compare and report take it.')
