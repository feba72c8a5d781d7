"""`reproduce`: runs a result again from its provenance, and compares the scores."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import UserError
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import add_cfg_options, add_device_option, add_import_option, parse_options

if TYPE_CHECKING:
    from ..reporting.runs import RunResults
    from ..tracking.console import Console


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'result', metavar='RESULT', type=Path, help="a run, a results.json or a shipped row's name"
    )
    parser.add_argument('--data-root', metavar='DIR', type=Path, required=True)
    parser.add_argument('--work-dir', metavar='RUN', type=Path, help='default: in work_dirs')
    parser.add_argument(
        '--tolerance', metavar='POINTS', type=float, help="default: from the random seeds' spread"
    )
    add_cfg_options(parser)
    add_import_option(parser)
    add_device_option(parser)
    parser.add_argument('--dry-run', action='store_true', help='check it, and list the stages')


def _with_seeds(path: Path) -> list['RunResults']:
    """The result, and then the other random seeds of its variant."""
    from ..reporting.collection import collect, folders_named
    from ..reporting.runs import RunResults
    from ..reporting.studies import essential

    result = RunResults(folders_named(path)[0])
    if result.is_outside:
        raise UserError(f'The masks of {path} were made elsewhere. Score them with evaluate.')
    if not result.complete or not result.rows:
        raise UserError(f'{path} is unfinished or has no scores, so nothing can be compared.')
    beside = sorted(result.folder.resolve().parent.glob('seed*/results.json'))
    others = (run for run in collect(beside, shipped=False).runs if run.seed != result.seed)
    return [result, *(run for run in others if essential(run) == essential(result))]


def _compare(result: 'RunResults', again: 'RunResults', allowed: float, console: 'Console') -> int:
    """Returns how many scores are further apart than is `allowed`."""
    from ..reporting.agreement import circumstances, scores_of
    from ..tracking.console import score_cell

    rows, found = [], scores_of(again)
    for (series, step), stated in scores_of(result).items():
        ours = found.get((series, step))
        verdict = 'agrees' if ours is not None and abs(ours - stated) <= allowed else 'DIFFERS'
        rows.append(
            [str(step), *series.split('/')[:2], f'{stated:.2f}', score_cell(ours, 2), verdict]
        )
    console.table(['step', 'stage', 'split', 'its mIoU', 'again', ''], rows)
    old, new = map(circumstances, (result, again))
    changes = [[k, old.get(k, '-'), new.get(k, '-')] for k in old | new if old.get(k) != new.get(k)]
    if changes:
        console.table(['what differs', 'then', 'now'], changes)
    else:
        console.say('The data, commit, versions, arithmetic and hardware are the same.')
    return sum(row[-1] != 'agrees' for row in rows)


def run(args: argparse.Namespace) -> int:
    if args.tolerance is not None and not args.tolerance >= 0:
        raise UserError(f'--tolerance must be 0 or more, not {args.tolerance}.')
    import_stack()
    import_plugins({'imports': args.imports})
    from .. import review
    from ..engine.context import Context
    from ..engine.execute import execute
    from ..reporting.agreement import contradictions, tolerance
    from ..reporting.runs import RunResults
    from ..runtime.launch import keep_freed_memory, start_group
    from ..runtime.provenance import scrub_command
    from ..suites.replay import check_same_data, settings_of

    result, *_ = seeds = _with_seeds(args.result)
    if wrong := next(contradictions(result), None):
        print(f'Not reproduced: the result was edited or damaged. Its {wrong}.')
        return 1
    name = re.sub(r'[^\w-]+', '_', f'reproduce_{result.config_name}_{result.name}')[:80]
    folder = args.work_dir or Path('work_dirs', name)
    if folder.resolve() == result.folder.resolve():
        raise UserError('--work-dir is the result itself. Give a new folder.')
    options = parse_options(args.cfg_options)
    settings = settings_of(result.provenance, args.data_root, folder, options, args.imports)
    context = Context(settings, device=start_group('none', args.device))
    check_same_data(result.provenance, context)
    console = context.journal.console
    allowed, reason = tolerance(seeds) if args.tolerance is None else (args.tolerance, 'you say so')
    console.say(f'The data is the same. Each mIoU may differ by {allowed:.2f}, as {reason}.')
    keep_freed_memory()
    about = {'config_name': result.config_name, 'command': scrub_command(args.words)}
    execute(
        context, about, review, 'make-seeds' if result.seeds_alone else None, dry_run=args.dry_run
    )
    if args.dry_run:
        return 0
    misses = _compare(result, RunResults(folder), allowed, console)
    console.say(
        f'Not reproduced: {misses} score(s) differ by more than {allowed:.2f}.'
        if misses
        else f'Reproduced: every score is within {allowed:.2f}.'
    )
    return int(bool(misses))
