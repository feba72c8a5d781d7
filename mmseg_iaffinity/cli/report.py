"""`report`: one HTML page, and its figures as files."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .common import add_results_argument, collected_results

if TYPE_CHECKING:
    from ..reporting.collection import Collection


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_results_argument(parser)
    parser.add_argument(
        '--out',
        metavar='PATH',
        type=Path,
        required=True,
        help='an .html file, or a folder for report.html and the figures as PNG files',
    )


def run(args: argparse.Namespace) -> None:
    with collected_results(args) as found:
        _write(found, args)


def _write(found: 'Collection', args: argparse.Namespace) -> None:
    from ..formats.outputs import Outputs
    from ..reporting.figures import figures
    from ..reporting.page import page
    from ..reporting.studies import studies
    from ..reporting.tables import all_tables

    alone = args.out.suffix.lower() in ('.html', '.htm')
    path = args.out if alone else args.out / 'report.html'
    pictures, files = [], dict[Path, bytes | str]()
    named = [run for run in found.runs if not run.committed]
    for number, study in enumerate(studies(found.runs), 1):
        drawn = list(figures(study))
        pictures.append((study.title, [(caption, png) for _, caption, png in drawn]))
        if not alone:
            files |= {args.out / f'study{number}-{name}.png': png for name, _, png in drawn}
    files[path] = page(all_tables(found, args.only_mine), pictures, named)
    Outputs('report').write_all(files)
    print(f'Wrote {path}')
