"""`train-em`, and the per-step tools that each make a part of its chain."""

import argparse

from ..api import run_config
from ..runtime.stack import import_stack
from .common import add_config_options, add_device_option, overrides_of


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('config', help='a config file, or the name of a shipped one such as demo')
    parser.add_argument('--work-dir', metavar='RUN', help='default: work_dirs/<config name>')
    parser.add_argument('--seed', type=int, metavar='N', help='the random seed')
    parser.add_argument(
        '--schedule-scale', type=float, metavar='F', help='multiply every training length by F'
    )
    add_config_options(parser)
    add_device_option(parser)
    parser.add_argument('--launcher', choices=['none', 'pytorch', 'slurm'], default='none')
    parser.add_argument('--dry-run', action='store_true', help='show the plan, and stop')
    if command not in ('train-em', 'make-seeds'):
        parser.add_argument('--step', type=int, required=True, metavar='N', help='from 1')


def run(args: argparse.Namespace) -> None:
    import_stack()
    import torch

    from ..runtime.launch import keep_freed_memory

    keep_freed_memory()
    run_config(
        args.config,
        overrides_of(args),
        args.words,
        launcher=args.launcher,
        device=args.device,
        tool=None if args.command == 'train-em' else args.command,
        step=getattr(args, 'step', 0),
        dry_run=args.dry_run,
    )
    if args.launcher != 'none':
        torch.distributed.destroy_process_group()
