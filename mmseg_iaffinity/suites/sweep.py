"""Runs a suite. Its runs share equal stages, and several processes may share its folder."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from .. import review
from ..datasets.checked import CheckedData
from ..datasets.train_masks.simulated import Simulation
from ..engine.chain import build_chain
from ..engine.config.loading import load_settings
from ..engine.config.settings import Settings
from ..engine.context import Context
from ..engine.data import load_data
from ..engine.execute import execute
from ..engine.folder import check_ours, exclusive
from ..engine.forecast import check_stages, disk_needed, free_space, seconds_needed, weights_lines
from ..engine.networks import NETWORKS
from ..engine.rules import RULES
from ..engine.sharing import is_offered
from ..engine.stages.training import Train
from ..engine.trial_run import rehearse
from ..errors import TrainingError, UserError
from ..formats.files import digest, read_versioned, write_json
from ..formats.settings import flatten
from ..formats.stored.results import SWEEP_FORMAT
from ..tracking.console import Console, duration, file_size
from .suite import Suite, Variant

METHOD_SECTIONS = 'em', 'from_masks', *NETWORKS, *RULES


@dataclass
class Job:
    variant: Variant
    config: str
    settings: Settings

    @property
    def place(self) -> str:
        return f'{self.variant.folder}/seed{self.settings.seed}'

    @property
    def data_key(self) -> str:
        masks = self.settings.train_masks
        return digest([self.settings.dataset, isinstance(masks, str | list) and masks])

    @property
    def awaits(self) -> bool:
        """Whether its masks are to be chosen by a run that has not finished."""
        masks, folder = self.settings.train_masks, Path(self.settings.work_dir or '')
        path = isinstance(masks, dict) and Simulation.of(masks).review(self.settings.seed, folder)
        return bool(path and not path.exists())


def plan(
    suite: Suite, folder: Path, roots: dict[str | None, str], options: dict[str, Any]
) -> list[Job]:
    """One job for each random seed and variant, with its settings checked.

    Args:
        roots: Data roots by the variants' `data`, with None for the rest.
    """
    check_ours(folder, 'sweep.json', 'sweep')
    configs = {variant.name: variant.config or suite.config or '' for variant in suite.variants}
    if not all(configs.values()):
        raise UserError(f'The suite {suite.name} needs a base config: add --config.')
    weights = {
        config: {f'pretrained.{name}' for name in load_settings(config).pretrained}
        for config in set(configs.values())
    }
    jobs = []
    for seed in dict.fromkeys(suite.seeds):
        for variant in suite.variants:
            config = configs[variant.name]
            # One command line names the weights of all the suite's configs.
            foreign = set().union(*weights.values()) - weights[config]
            given = {key: value for key, value in options.items() if key not in foreign}
            root = roots.get(variant.data, roots.get(None))
            own = {
                'seed': seed,
                'work_dir': str(folder / variant.folder / f'seed{seed}'),
                'wandb.name': f'{variant.name}-seed{seed}',
                **({'dataset.data_root': root} if root else {}),
            }
            # What makes a variant differ comes last, so that no flag can undo it.
            settings = load_settings(config, suite.common, given, variant.options, own)
            settings.wandb.group = settings.wandb.group or folder.resolve().name
            settings.wandb.tags = [*settings.wandb.tags, variant.name[:64]]
            jobs.append(Job(variant, config, settings))
    return jobs


def _register(folder: Path, suite: Suite, jobs: Sequence[Job]) -> None:
    """List the planned runs, so that reports can name those that never finished."""
    path = folder / 'sweep.json'
    with exclusive(folder, wait=True):
        runs = read_versioned(path, SWEEP_FORMAT)['runs'] if path.exists() else []
        runs = list(dict.fromkeys([*runs, *(job.place for job in jobs)]))
        write_json(path, {'format': SWEEP_FORMAT, 'suite': suite.name, 'runs': runs})


def _contexts(folder: Path, jobs: Sequence[Job], device: torch.device) -> Callable[[Job], Context]:
    """Checks every job's data at once, so that a wrong data root is not found hours in."""
    data: dict[str, CheckedData] = {}
    measured: dict[str, Any] = {}
    for job in jobs:
        if job.data_key not in data:
            data[job.data_key] = load_data(job.settings.dataset, job.settings.train_masks)
            data[job.data_key].raise_problems()

    def siblings() -> list[Path]:
        return sorted(folder.glob('*/seed*'))

    return lambda job: Context(job.settings, data[job.data_key], device, siblings, measured)


def show_plan(folder: Path, jobs: Sequence[Job], device: torch.device) -> None:
    """A row for each run, and their total. A shared stage counts for the first run that has it."""
    console, context_of = Console(), _contexts(folder, jobs, device)
    counted, said, rows = set[str](), set[str](), dict[str, Any]()
    for job in jobs:
        if job.awaits:  # its stages depend on the images that an earlier run will choose
            rows[job.place] = None
            continue
        context = context_of(job)
        for line in weights_lines(context):
            if (source := line.partition(',')[0]) not in said:
                said.add(source)
                console.say(line)
        chain = build_chain(context)
        todo = [s for s in chain if not (s.folder.name in counted or s.done or is_offered(s))]
        counted |= {stage.folder.name for stage in todo}
        trainings = sum(isinstance(stage, Train) for stage in todo)
        costs = disk_needed(todo), seconds_needed(context, todo)
        rows[job.place] = len(chain), len(todo), trainings, *costs
    rows['total'] = [sum(column) for column in zip(*filter(None, rows.values()))]

    def cells(stages: int, todo: int, trainings: int, size: int, seconds: float) -> list[str]:
        time = duration(seconds) if seconds else '-'
        return [f'{stages:,}', f'{todo:,}', str(trainings), file_size(size), time]

    header = 'run', 'stages', 'to make', 'trainings', 'disk', 'time'
    console.table(header, [[run, *(cells(*row) if row else '?' * 5)] for run, row in rows.items()])
    free = file_size(free_space(folder))
    console.say(f'The disk has {free} free. Times are rough, and for this machine.')


def _check_variants(jobs: Sequence[Job], context_of: Callable[[Job], Context]) -> set[str]:
    """Try each variant that can start, with one random seed. Returns their names."""
    seen: dict[str, Job] = {}
    tried = {job.variant.name: job for job in jobs if not job.awaits}
    for name, job in tried.items():
        try:
            chain = build_chain(context := context_of(job))
            todo = [stage for stage in chain if not stage.done and not is_offered(stage)]
            twin = seen.setdefault(digest([stage.fingerprint for stage in chain]), job)
            ours, theirs = (flatten(asdict(each.settings)) for each in (job, twin))
            for key in sorted(ours.keys() | theirs.keys()):
                if ours.get(key) != theirs.get(key) and key.split('.')[0] in METHOD_SECTIONS:
                    raise UserError(f'It is {twin.variant.name} again, as {key} has no effect.')
            if len(tried) > 1:
                check_stages(context, todo)
                rehearse(context, chain, todo)
        except TrainingError:  # a rate that diverges is a result, which its own run will give
            continue
        except UserError as error:
            raise UserError(f'Nothing was trained, as the variant {name} fails. {error}') from error
    return set(tried) if len(tried) > 1 else set()


def run_jobs(
    suite: Suite,
    folder: Path,
    jobs: Sequence[Job],
    command: list[str],
    device: torch.device,
) -> dict[str, Exception]:
    """Returns the error of each run that failed."""
    console, failures, context_of = Console(), {}, _contexts(folder, jobs, device)
    tried = _check_variants(jobs, context_of)
    _register(folder, suite, jobs)
    for number, job in enumerate(jobs, 1):
        console.say(f'\n[{number}/{len(jobs)}] {job.variant.name}, random seed {job.settings.seed}')
        about = dict(config_name=Path(job.config).stem, variant=job.variant.name, command=command)
        about |= {'title': job.variant.title} if job.variant.title else {}
        try:
            execute(
                context_of(job), about, review, sweep=folder, rehearsed=job.variant.name in tried
            )
        except Exception as error:
            failures[job.place] = error
            expected = isinstance(error, UserError | TrainingError | OSError)
            console.say(f'{job.place} failed: {error if expected else traceback.format_exc()}')
    return failures
