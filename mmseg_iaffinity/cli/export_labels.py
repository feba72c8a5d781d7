"""`export-labels`: a run's pseudo-labels, as a data set for any mmseg model."""

import argparse
from pathlib import Path

from ..runtime.stack import import_stack
from .common import (
    add_coco_option,
    add_config_options,
    add_device_option,
    check_output_file,
    overrides_of,
)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('config', help='as the run was given it, like the options that follow')
    parser.add_argument('--work-dir', metavar='RUN')
    parser.add_argument('--seed', type=int, metavar='N')
    parser.add_argument('--schedule-scale', type=float, metavar='F')
    add_config_options(parser)
    add_device_option(parser)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True, help='a new folder')
    add_coco_option(parser)
    parser.add_argument('--step', type=int, metavar='N', help='default: the last')
    parser.add_argument(
        '--stage', choices=['seeds', 'unary', 'mined', 'pairwise'], help='default: the last'
    )


def run(args: argparse.Namespace) -> None:
    check_output_file(args.coco, '--coco', '.json')
    import_stack()
    from ..engine.config import load_settings
    from ..engine.context import Context
    from ..engine.pseudo_labels import export_labels
    from ..runtime.launch import start_group

    settings = load_settings(args.config, overrides_of(args))
    context = Context(settings, device=start_group('none', args.device))
    export_labels(context, args.out, args.step, args.stage, args.coco)
