"""`make-figure`: images beside their masks from several methods, as a PDF and in W&B."""

import argparse
from pathlib import Path

from ..errors import UserError
from ..formats.outputs import Outputs
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import (
    add_dataset_options,
    add_device_option,
    add_import_option,
    add_wandb_options,
    check_output_file,
    dataset_of,
    started_wandb,
)

MOST_ROWS = 30


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'sources', metavar='RUN_OR_MASK_DIR', type=Path, nargs='+', help='a column for each'
    )
    add_dataset_options(parser)
    parser.add_argument('--out', metavar='FILE.pdf', type=Path, required=True)
    parser.add_argument('--split', metavar='NAME', default='val')
    parser.add_argument('--names', metavar='TEXT', nargs='+', help='the heads of their columns')
    rows = parser.add_mutually_exclusive_group()
    rows.add_argument('--images', metavar='ID', nargs='+', default=[], help='a row for each')
    rows.add_argument(
        '--differ', metavar='N', type=int, default=5, help='the N where the first two differ most'
    )
    parser.add_argument('--width', metavar='INCHES', type=float, default=6.875)
    add_wandb_options(parser)
    add_import_option(parser)
    add_device_option(parser)


def run(args: argparse.Namespace) -> None:
    check_output_file(args.out, '--out', '.pdf')
    if args.names and len(args.names) != len(args.sources):
        raise UserError(f'--names takes one name for each of the {len(args.sources)} columns.')
    if not args.images and len(args.sources) < 2:
        raise UserError('Name the rows with --images, or give two columns to compare.')
    if not (0 < (len(args.images) or args.differ) <= MOST_ROWS and 1 <= args.width <= 50):
        raise UserError(f'A figure has 1 to {MOST_ROWS} rows, and a --width of 1 to 50 inches.')
    (outputs := Outputs('make-figure')).check([args.out])
    import_stack()
    import_plugins({'imports': args.imports})
    import numpy as np

    from ..datasets.voc import VOC_CLASSES
    from ..formats.images.overlays import COLOURS
    from ..formats.masks import PALETTE, UNKNOWN
    from ..reporting.collection import Collection
    from ..reporting.paper_figure import figure_pdf
    from ..review.side_by_side import Column, candidates, most_different

    dataset = dataset_of(args)
    samples = candidates(dataset, args.split, args.images)
    columns = [Column(source, dataset, samples, args.device) for source in args.sources]
    places = list(range(len(samples)))
    if not args.images:
        places = most_different(columns[0], columns[1], dataset, samples, args.differ)
    colours = PALETTE if dataset.classes == VOC_CLASSES else COLOURS
    rows, shown = [], set[int]()
    for place in places:
        image = dataset.read_image(samples[place])
        masks = [*(each.mask(place, image) for each in columns), dataset.read_mask(samples[place])]
        rows.append([image, *(colours[mask] for mask in masks)])
        shown.update(np.unique(masks).tolist())
    heads = ['image', *(args.names or (each.name for each in columns)), 'truth']
    legend = {dataset.classes[number]: colours[number] for number in sorted(shown - {0, UNKNOWN})}
    outputs.write(args.out, figure_pdf(heads, rows, legend, args.width))
    ids = [samples[place].id for place in places]
    print(f'Wrote {args.out}. Its rows are {" ".join(ids)}')
    # Pictures of people's own data go nowhere unasked.
    home = Collection([each.run for each in columns if each.run]).wandb_home()
    if (home and all(map(dataset.is_public, samples))) if args.wandb is None else args.wandb:
        tracker = started_wandb(args, home, args.out.parent, 'figure')
        tracker.table('figure', ['id', *heads], [[name, *row] for name, row in zip(ids, rows)])
        tracker.finish()
