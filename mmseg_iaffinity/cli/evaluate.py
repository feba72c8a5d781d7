"""`evaluate`: scores a folder of masks."""

import argparse
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import UserError
from ..runtime.stack import import_stack
from .common import add_cfg_options, parse_options, save_json

if TYPE_CHECKING:
    from ..datasets import TaggedDataset


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('masks', metavar='MASK_DIR', type=Path, help='holds <image id>.png')
    parser.add_argument('--data-root', metavar='DIR', type=Path, required=True)
    parser.add_argument('--split', metavar='NAME', required=True, help='such as train or val')
    parser.add_argument('--config', help='whose `dataset` settings to use; default: told from DIR')
    add_cfg_options(parser)
    parser.add_argument('--json', metavar='FILE', type=Path, help='also write the scores here')


def _open(args: argparse.Namespace) -> 'TaggedDataset':
    from ..datasets.detect import open_dataset
    from ..engine.config.loading import load_settings
    from ..engine.config.settings import setting

    options = parse_options(args.cfg_options)
    if args.config:
        from ..engine.data import build_dataset

        root = {'dataset.data_root': str(args.data_root)}
        return build_dataset(load_settings(args.config, options, root).dataset)
    for key in (key for key in options if not key.startswith('dataset.')):
        raise UserError(f'Without --config, --cfg-options takes only dataset settings, not {key}.')
    with setting('dataset'):
        settings = {key.removeprefix('dataset.'): value for key, value in options.items()}
        return open_dataset(args.data_root, args.split, **settings)


def run(args: argparse.Namespace) -> None:
    if not args.masks.is_dir():
        raise UserError(f'There is no folder {args.masks}.')
    import_stack('mmseg_iaffinity.datasets')
    import numpy as np

    from ..datasets.check import check_for_scoring
    from ..datasets.detect import files_for
    from ..evaluation import count_pixels, summarize
    from ..evaluation.detail import count_detail, summarize_detail
    from ..formats.masks import UNKNOWN, read_mask
    from ..tracking.console import Console, score_cell

    dataset, console = _open(args), Console()
    if not any(sample.mask for sample in dataset.samples(args.split)):
        raise UserError(f'No image of the split {args.split} has a true mask.')
    progress = functools.partial(console.progress, 'checking the data')
    data = check_for_scoring(dataset, args.split, progress)
    data.raise_problems()
    split = data.splits['val']
    samples = [split.samples[index] for index in split.masked]
    white_is_class = len(dataset.classes) == 2 and getattr(dataset, 'white_masks', False)
    values: set[int] = set()
    classes, counts, details = len(dataset.classes), [], []
    with console.progress('evaluate', len(samples)) as advance:
        for index, path in zip(split.masked, files_for(samples, args.masks, {'.png'})):
            truth = split.without_gaps(index, dataset.read_mask(split.samples[index]))
            predicted = read_mask(path, classes)
            if predicted.shape != truth.shape:
                raise UserError(
                    f'{path} is {predicted.shape[1]}x{predicted.shape[0]}, but its true mask is '
                    f'{truth.shape[1]}x{truth.shape[0]}. Save it at the size of its image.'
                )
            predicted = predicted.clip(max=1) if white_is_class else predicted
            values.update(np.flatnonzero(np.bincount(predicted.ravel())).tolist())
            counts.append(count_pixels(dataset.known(predicted), truth, classes))
            details.append(count_detail(dataset.known(predicted), truth, classes))
            advance(1)
    if values == {0, UNKNOWN}:
        console.say(
            f'Warning: the masks in {args.masks} hold only 0 and 255, and 255 means unknown. If it '
            'is the one class, add --cfg-options dataset.white_masks=True.'
        )
    scores = summarize(np.stack(counts)) | summarize_detail(np.stack(details))
    rows = zip(dataset.classes, scores['class_iou'], scores['class_precision'])
    cells = [[name, *(score_cell(v, 2) for v in values)] for name, *values in rows]
    console.table(['class', 'IoU', 'precision'], cells)
    console.say(
        f'mIoU {scores["miou"]:.2f}, precision {scores["precision"]:.2f} '
        f'({args.split}, {len(samples):,} images). '
        f'Without the background, the mean IoU is {scores["foreground_miou"]:.2f}.\n'
        f'Recall is {scores["recall"]:.2f}. Objects have {scores["object_share"]:.2f}% of the '
        f'pixels, and {scores["true_object_share"]:.2f}% in the true masks.\n'
        f'Small objects found, in percent: {score_cell(scores["small"], 2)}. '
        f'mIoU near outlines: {score_cell(scores["edges"], 2)}.'
    )
    save_json(args.json, {'format': 1, 'split': args.split, 'classes': dataset.classes, **scores})
