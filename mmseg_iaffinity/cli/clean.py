"""`clean`: frees the disk that a run or a sweep no longer needs."""

import argparse
import sys
from pathlib import Path

from ..errors import UserError


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('folder', metavar='RUN_OR_SWEEP', type=Path)
    parser.add_argument('--features', action='store_true', help='delete the cached features too')
    parser.add_argument('--dry-run', action='store_true', help='only list what would be deleted')


def run(args: argparse.Namespace) -> int:
    from ..engine.cleaning import Cleaner, runs_in

    cleaner, status = Cleaner(print, args.features, args.dry_run), 0
    for folder in runs_in(args.folder):
        try:
            cleaner.clean(folder)
        except UserError as error:
            print(f'error: {error}', file=sys.stderr)
            status = 2
    outcome = 'would be deleted' if args.dry_run else 'deleted'
    print(f'{cleaner.stages:,} stage(s) {outcome}, which frees {cleaner.freed / 1e6:,.1f} MB.')
    return status
