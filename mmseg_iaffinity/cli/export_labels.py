"""`export-labels`: a run's pseudo-labels, as a data set for any mmseg model."""

import argparse
from pathlib import Path

from ..errors import UserError
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import (
    add_coco_option,
    add_config_options,
    add_device_option,
    add_import_option,
    check_coco_options,
    overrides_of,
)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'config',
        metavar='RUN_OR_CONFIG',
        help="a run's folder, or its config with the options that it was given",
    )
    parser.add_argument('--work-dir', metavar='RUN')
    parser.add_argument('--seed', type=int, metavar='N')
    parser.add_argument('--schedule-scale', type=float, metavar='F')
    add_config_options(parser)
    add_device_option(parser)
    add_import_option(parser)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True, help='a new folder')
    parser.add_argument(
        '--to-correct', type=int, metavar='N', help='only the N images most worth correcting'
    )
    add_coco_option(parser)
    parser.add_argument('--step', type=int, metavar='N', help='default: the last')
    parser.add_argument(
        '--stage', choices=['seeds', 'unary', 'mined', 'pairwise'], help='default: the last'
    )


def run(args: argparse.Namespace) -> None:
    check_coco_options(args)
    if args.to_correct is not None and args.to_correct < 1:
        raise UserError(f'--to-correct must be 1 or more, not {args.to_correct}.')
    import_stack()
    from ..engine.config.loading import load_settings
    from ..engine.context import Context
    from ..review.exported_labels import export_labels
    from ..runtime.launch import start_group
    from ..suites.replay import reopen

    import_plugins({'imports': args.imports})
    device, folder = start_group('none', args.device), Path(args.config).expanduser()
    if not (folder / 'run.json').is_file():
        context = Context(load_settings(args.config, overrides_of(args)), device=device)
    elif args.work_dir or args.seed is not None or args.schedule_scale:
        raise UserError(f'{folder} is a run, so drop --work-dir, --seed and --schedule-scale.')
    else:
        context = reopen(folder, overrides_of(args), args.imports, device)
    export_labels(
        context,
        args.out,
        args.step,
        args.stage,
        args.coco,
        polygons=args.polygons,
        to_correct=args.to_correct,
    )
