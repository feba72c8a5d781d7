"""`make-tables`: every table as Markdown, LaTeX and CSV, and in W&B."""

import argparse
from pathlib import Path

from .common import add_results_argument, add_wandb_options, collected_results, started_wandb


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_results_argument(parser)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    add_wandb_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..reporting.figures import steps_plot
    from ..reporting.studies import studies
    from ..reporting.table import Table
    from ..reporting.tables import PLOT, all_tables, write_tables
    from ..tracking.console import Console

    with collected_results(args) as found:
        tables, console, home = all_tables(found, args.only_mine), Console(), found.wandb_home()
    write_tables(tables, steps_plot(studies(found.runs)), args.out)
    console.say(
        f'Wrote {len(tables)} tables to {args.out}. All on one page: {args.out / "tables.md"}'
    )
    if not (home if args.wandb is None else args.wandb):
        return
    tracker = started_wandb(args, home, args.out, 'tables')
    for table in map(Table.shown, tables):
        tracker.table(table.name, table.columns, table.rows)
    tracker.picture('steps', args.out / PLOT)
    for artifact in found.artifacts:
        tracker.use(artifact)
    tracker.finish()
