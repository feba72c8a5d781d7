"""`evaluate`: scores a folder of masks."""

import argparse
from pathlib import Path

from ..errors import UserError
from .common import import_stack, save_json


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('masks', metavar='MASK_DIR', type=Path, help='holds <image id>.png')
    parser.add_argument('--data-root', metavar='DIR', type=Path, required=True)
    parser.add_argument('--split', metavar='NAME', required=True, help='such as train or val')
    parser.add_argument('--config', help='whose `dataset` settings to use; default: told from DIR')
    parser.add_argument('--json', metavar='FILE', type=Path, help='also write the scores here')


def run(args: argparse.Namespace) -> None:
    if not args.masks.is_dir():
        raise UserError(f'There is no folder {args.masks}.')
    import_stack('mmseg_iaffinity.datasets')
    import numpy as np

    from ..datasets.detect import files_for, open_dataset
    from ..evaluation import count_pixels, summarize
    from ..formats.masks import read_mask
    from ..tracking.console import Console

    if args.config:
        from ..em.config import load_settings
        from ..em.data import build_dataset

        root = {'dataset.data_root': str(args.data_root)}
        dataset = build_dataset(load_settings(args.config, root).dataset)
    else:
        dataset = open_dataset(args.data_root, args.split)
    console = Console()
    samples = [sample for sample in dataset.samples(args.split) if sample.mask]
    if not samples:
        raise UserError(f'No image of the split {args.split} has a true mask.')
    classes, counts = len(dataset.classes), []
    with console.progress('evaluate', len(samples)) as advance:
        for sample, path in zip(samples, files_for(samples, args.masks, {'.png'})):
            truth, predicted = dataset.read_mask(sample), read_mask(path, classes)
            if predicted.shape != truth.shape:
                raise UserError(
                    f'{path} is {predicted.shape[1]}x{predicted.shape[0]}, but its true mask is '
                    f'{truth.shape[1]}x{truth.shape[0]}. Save it at the size of its image.'
                )
            counts.append(count_pixels(predicted, truth, classes))
            advance(1)
    scores = summarize(np.stack(counts))
    rows = zip(dataset.classes, scores['class_iou'], scores['class_precision'])
    cells = [[name, *('-' if v is None else f'{v:.2f}' for v in values)] for name, *values in rows]
    console.table(['class', 'IoU', 'precision'], cells)
    console.say(
        f'mIoU {scores["miou"]:.2f}, precision {scores["precision"]:.2f} '
        f'({args.split}, {len(samples):,} images)'
    )
    save_json(args.json, {'format': 1, 'split': args.split, 'classes': dataset.classes, **scores})
