"""`sweep`: a suite's variants times its random seeds."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import TrainingError, UserError, suggestion
from ..runtime.stack import import_stack
from .common import add_cfg_options, add_device_option, add_train_masks_option, overrides_of

if TYPE_CHECKING:
    from ..suites.suite import Suite


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('suite', help='a suite file, or a shipped one such as paper or fields')
    parser.add_argument('--config', help="the base config; default: the suite's own")
    parser.add_argument(
        '--work-dir', metavar='DIR', dest='folder', help='default: work_dirs/<suite>-<config>'
    )
    parser.add_argument(
        '--data-root',
        metavar='DIR',
        dest='roots',
        nargs='+',
        action='extend',
        default=[],
        help='for a suite on several data sets: voc=DIR coco=DIR',
    )
    # In W&B, a sweep's parameter called `seeds` would take the place of that section of the config.
    parser.add_argument(
        '--seeds', '--random-seed', metavar='N', type=int, nargs='+', help='the random seeds'
    )
    parser.add_argument('--variants', metavar='NAME', nargs='+', help='run only these')
    parser.add_argument(
        '--schedule-scale', type=float, metavar='F', help='multiply every training length by F'
    )
    add_train_masks_option(parser)
    add_cfg_options(parser)
    add_device_option(parser)
    parser.add_argument('--dry-run', action='store_true', help='say what each run needs, and stop')
    parser.add_argument(
        '--wandb-sweep', metavar='FILE', type=Path, help='write a W&B sweep file, and run nothing'
    )


def _roots(given: list[str], names: list[str], needed: set[str | None]) -> dict[str | None, str]:
    """`names` are all the suite's data sets, and `needed` those of the variants to be run."""
    roots: dict[str | None, str] = {}
    for text in given:
        name, _, root = text.partition('=')
        if name in names and root:
            roots[name] = root
        elif len(needed - {None}) > 1 or None in roots:
            wanted = ' '.join(f'{name}=DIR' for name in names) or 'one folder'
            raise UserError(f'For this suite, --data-root takes {wanted}, not {text}.')
        else:
            roots[None] = text
    return roots


def _write_wandb_sweep(
    args: argparse.Namespace, suite: 'Suite', folder: Path, project: str | None
) -> None:
    """An agent adds --variants=NAME --random-seed=N to the command, which makes that run."""
    import yaml

    from ..formats.outputs import Outputs
    from ..tracking.wandb_run import PROJECT

    command = ['iaffinity', 'sweep', args.suite, f'--work-dir={folder}']
    command += [f'--config={args.config}'] if args.config else []
    command += [f'--data-root={root}' for root in args.roots]
    command += [f'--schedule-scale={args.schedule_scale}'] if args.schedule_scale else []
    command += [f'--train-masks={path}' for path in args.train_masks or ()]
    command += [f'--device={args.device}'] if args.device else []
    command += [f'--cfg-options={pair}' for pair in args.cfg_options]
    sweep = {
        'name': folder.name,
        'project': project or os.environ.get('WANDB_PROJECT') or PROJECT,
        'method': 'grid',
        'metric': {'name': 'val/pairwise/miou', 'goal': 'maximize'},
        'parameters': {
            'variants': {'values': [variant.name for variant in suite.variants]},
            'random-seed': {'values': suite.seeds},
        },
        'command': ['${env}', *command, '${args}'],
    }
    Outputs('sweep').write(args.wandb_sweep, yaml.safe_dump(sweep, sort_keys=False))
    print(f'Wrote {args.wandb_sweep}. Give it to `wandb sweep`, then start `wandb agent`.')


def run(args: argparse.Namespace) -> None:
    import_stack()
    from ..runtime.launch import keep_freed_memory, start_group
    from ..runtime.provenance import scrub_command
    from ..suites.suite import load_suite
    from ..suites.sweep import plan, run_jobs, show_plan

    keep_freed_memory()
    device = start_group('none', args.device)
    suite = load_suite(args.suite)
    if args.config and all(variant.config for variant in suite.variants):
        raise UserError(f'Every variant of {suite.name} has its own config, so drop --config.')
    suite.config, suite.seeds = args.config or suite.config, args.seeds or suite.seeds
    names = [variant.name for variant in suite.variants]
    for name in set(args.variants or ()) - set(names):
        raise UserError(f'{suite.name} has no variant {name}. {suggestion(name, names)}')
    data_names = sorted({variant.data for variant in suite.variants if variant.data})
    suite.variants = [v for v in suite.variants if v.name in (args.variants or names)]
    roots = _roots(args.roots, data_names, {variant.data for variant in suite.variants})
    default = f'{suite.name}-{Path(suite.config).stem}' if suite.config else suite.name
    folder = Path(args.folder or f'work_dirs/{default}').expanduser()
    jobs = plan(suite, folder, roots, overrides_of(args))
    if args.wandb_sweep:
        _write_wandb_sweep(args, suite, folder, jobs[0].settings.wandb.project)
        return
    if args.dry_run:
        show_plan(folder, jobs, device)
        return
    words = scrub_command(args.words)
    failures = run_jobs(suite, folder, jobs, words, device)
    if failures:
        mistakes = all(isinstance(error, UserError) for error in failures.values())
        lines = [f'{place}: {error}' for place, error in failures.items()]
        raise (UserError if mistakes else TrainingError)(
            '\n  '.join([f'{len(failures)} of {len(jobs)} runs failed:', *lines])
        )
    print(f'\n{len(jobs)} runs are done. Next: iaffinity make-tables {folder} --out DIR')
