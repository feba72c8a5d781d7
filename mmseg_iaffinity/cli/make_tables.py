"""`make-tables`: every table as Markdown, LaTeX and CSV, and in W&B."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .common import add_results_argument, collected_results

if TYPE_CHECKING:
    from ..reporting.collection import Collection


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_results_argument(parser)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument(
        '--wandb',
        action=argparse.BooleanOptionalAction,
        help='log the tables to W&B; default: when all the runs that you name logged there',
    )
    parser.add_argument('--wandb-project', metavar='NAME', help='default: that of the runs')


def _home(found: 'Collection') -> tuple[str | None, str | None] | None:
    """The entity and project that all the named runs logged to, if that is known to be one."""
    own = [run.settings for run in found.runs if not run.committed]
    if found.artifacts:
        homes = {(artifact.entity, artifact.project) for artifact in found.artifacts}
        return homes.pop() if len(homes) == 1 and len(own) <= len(found.artifacts) else None
    # A result hides the name of its entity.
    may = [
        s.get('wandb.enabled') and s.get('wandb.online') and not s.get('wandb.entity') for s in own
    ]
    projects = {settings.get('wandb.project') for settings in own}
    return (None, projects.pop()) if all(may) and len(projects) == 1 else None


def run(args: argparse.Namespace) -> None:
    from ..reporting.tables import all_tables, write_tables
    from ..tracking.console import Console
    from ..tracking.wandb_run import WandbRun

    with collected_results(args) as found:
        tables, console, home = all_tables(found, args.only_mine), Console(), _home(found)
    write_tables(tables, args.out)
    console.say(
        f'Wrote {len(tables)} tables to {args.out}. All on one page: {args.out / "tables.md"}'
    )
    if not (home if args.wandb is None else args.wandb):
        return
    tracker, (entity, project) = WandbRun(console, args.out), home or (None, None)
    modes = tracker.modes(True, args.wandb_project or project, entity)
    if any(tracker.start(mode, dict(name='tables', job_type='tables')) for mode in modes):
        console.say('W&B gets the tables.')
    for table in tables:
        tracker.table(table.name, table.columns, table.rows)
    for artifact in found.artifacts:
        tracker.use(artifact)
    tracker.finish()
