"""`make-tables`: every table as Markdown, LaTeX and CSV, and in W&B."""

import argparse
from pathlib import Path

from .common import add_results_argument, collected_results


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_results_argument(parser)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument(
        '--wandb',
        action=argparse.BooleanOptionalAction,
        help='log the tables to W&B; default: when you name runs of your own',
    )
    parser.add_argument('--wandb-project', metavar='NAME', default='mmseg_iaffinity')


def run(args: argparse.Namespace) -> None:
    from ..reporting.tables import all_tables, write_tables
    from ..tracking.artifacts import results_artifact
    from ..tracking.console import Console
    from ..tracking.wandb_run import WandbRun

    with collected_results(args) as found:
        tables, console = all_tables(found, args.only_mine), Console()
        write_tables(tables, args.out)
        page = args.out / 'tables.md'
        console.say(f'Wrote {len(tables)} tables to {args.out}. All on one page: {page}')
        if bool(args.runs) if args.wandb is None else args.wandb:
            options = dict(project=args.wandb_project, name='tables', job_type='tables')
            tracker = WandbRun(console, args.out, options)
            tracker.start()
            for table in tables:
                tracker.table(table.name, table.columns, table.rows)
            for each in (each for each in found.runs if not each.committed):
                tracker.artifact(results_artifact(each.folder), used=True)
            tracker.finish()
