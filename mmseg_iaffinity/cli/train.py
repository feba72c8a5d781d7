"""`train-em`, and the per-step tools that each make a part of its chain."""

import argparse
from pathlib import Path

from .common import add_config_options, add_device_option, import_stack, overrides_of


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
    parser.add_argument('--dry-run', action='store_true', help='list the stages, and stop')
    if command not in ('train-em', 'make-seeds'):
        parser.add_argument('--step', type=int, required=True, metavar='N', help='from 1')


def run(args: argparse.Namespace) -> None:
    noise = import_stack()
    import torch
    from mmengine.dist import is_main_process

    from ..em.config import load_settings
    from ..em.context import Context
    from ..em.execute import execute
    from ..em.health import warnings_of
    from ..em.launch import keep_freed_memory, start_group
    from ..em.results import metrics_of, print_classes, print_scores
    from ..provenance import scrub_command
    from ..reporting.pictures import write_overview
    from ..reporting.run_page import write_run_page

    keep_freed_memory()
    settings = load_settings(args.config, overrides_of(args))
    context = Context(settings, device=start_group(args.launcher, args.device))
    context.journal.console.log(noise)
    about = {'config_name': Path(args.config).stem, 'command': scrub_command(args.words)}
    tool = None if args.command == 'train-em' else args.command
    chain = execute(context, about, tool, getattr(args, 'step', 0), args.dry_run)
    if not args.dry_run and all(stage.done for stage in chain) and is_main_process():
        root, rows, say = context.folder.path, metrics_of(chain), context.journal.console.say
        say(
            f'\nScores on {context.data.summary()["name"]}'
            if rows
            else 'No masks, so no IoU. See the report.'
        )
        print_scores(context, rows)
        print_classes(context, rows)
        for warning in warnings_of(context, chain):
            say(f'Warning: {warning}')
        say(f'Results: {root / "results.json"}')
        if (root / 'model.pth').exists():
            say(f'Model:   {root / "model.pth"}')
        say(f'Picture: {write_overview(root)}')
        say(f'Report:  {write_run_page(root)}')
    if args.launcher != 'none':
        torch.distributed.destroy_process_group()
