"""Groups runs: over random seeds into experiments, and with their ablations into studies."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from ..evaluation.intervals import Difference, paired_difference
from ..formats.files import digest
from .runs import RunResults

# Settings that change no score, or that the data's fingerprint stands for.
INCIDENTAL = (
    'seed',
    'work_dir',
    'workers',
    'exact',
    'cudnn_benchmark',
    'checkpoint_seconds',
    'wandb',
    'dataset',
    'custom_imports',
    'recipe',
)
PAPER_METHOD, PAPER_STEPS = 'iaffinity', 5
ABLATIONS: dict[str, dict[str, Any]] = {
    'no_mining': {'em.mining': False},
    'no_affinity': {'em.affinity': False},
    'no_smoothness': {'pairwise.model.smoothness': 0},
    'psa': {'em.method': 'psa'},
}


def essential(run: RunResults) -> dict[str, Any]:
    """What decides a run's scores at any one step, but for its random seed."""
    found = {k: v for k, v in run.settings.items() if k.split('.')[0] not in INCIDENTAL}
    found = {k: float(v) if type(v) is int else v for k, v in found.items() if k != 'em.steps'}
    outside = found.get('seeds_from') and run.provenance['stages']
    if outside:  # their path is hidden, so tell them apart by their stage
        found['seeds_from'] = next(s['fingerprint'] for s in outside if s['name'] == 'step0-seeds')
    if found.get('train_masks'):  # so is theirs
        found['train_masks'] = run.masks_hash
    return {**found, 'data': run.data['fingerprint'], 'committed': run.committed}


def role_of(run: RunResults) -> str:
    """'full', the name of an ablation, 'psa', or 'baseline' for any other method."""
    if run.method != PAPER_METHOD:
        return 'psa' if run.method == 'psa' else 'baseline'
    roles = (role for role, change in ABLATIONS.items() if change.items() <= run.settings.items())
    return next(roles, 'full')


class Experiment:
    """Runs that differ in their random seed. Of two with one seed, the longer counts."""

    def __init__(self, runs: Iterable[RunResults] = ()) -> None:
        by_seed = {run.seed: run for run in sorted(runs, key=lambda run: run.steps)}
        self.runs = dict(sorted(by_seed.items()))

    @property
    def first(self) -> RunResults:
        return next(iter(self.runs.values()))

    def values(self, series: str, step: int) -> list[float]:
        return [r.values[series, step] for r in self.runs.values() if (series, step) in r.values]

    def mean(self, series: str, step: int) -> float | None:
        return statistics.fmean(values) if (values := self.values(series, step)) else None


Side = tuple[Experiment, str, int]  # with a series and a step


def difference(first: Side, second: Side) -> Difference | None:
    """`first` less `second`, over the random seeds that both have."""
    seeds = [
        {seed for seed, run in experiment.runs.items() if (series, step) in run.values}
        for experiment, series, step in (first, second)
    ]
    pairs = [(first[0].runs[seed], second[0].runs[seed]) for seed in sorted(seeds[0] & seeds[1])]
    if not pairs:
        return None

    def compute() -> tuple:
        counts = [(a.per_image(*first[1:]), b.per_image(*second[1:])) for a, b in pairs]
        return astuple(paired_difference(counts, first[1].split('/')[-1]))

    run, other = pairs[0]
    name = f'{first[1]} {first[2]} less {other.place} {second[1]} {second[2]}'
    mean, low, high, by_seed = run.from_counts(name, compute)
    return Difference(mean, low, high, tuple(by_seed))


def _clash(run: RunResults, other: RunResults) -> bool:
    """Whether two runs that look like one differ in a score. Older results hide whose weights."""
    shared = run.values.keys() & other.values.keys()
    return run.seed == other.seed and any(run.values[key] != other.values[key] for key in shared)


def experiments(runs: Sequence[RunResults], by_steps: bool = False) -> list[Experiment]:
    groups: dict[str, list[RunResults]] = {}
    for run in runs:
        key = digest([essential(run), by_steps and run.steps])
        while any(_clash(run, other) for other in groups.get(key, ())):
            key += '+'
        groups.setdefault(key, []).append(run)
    return [Experiment(group) for group in groups.values()]


def title_of(run: RunResults, peers: Sequence[RunResults], with_variant: bool) -> str:
    """A run's config, with whatever sets it apart from the config's usual runs and from `peers`."""

    def usual(run: RunResults) -> list[str]:
        scale = run.settings.get('schedule_scale', 1)
        random = any(
            v == 'random'
            for k, v in run.settings.items()
            if 'pretrained.' in k or k.endswith('.weights')
        )
        words = [run.config_name]
        words += [str(run.variant)] * bool(
            with_variant and run.variant not in (None, 'full', run.config_name, run.data['name'])
        )
        words += [name for name in run.plugins if name not in words]
        return words + [f'schedule x{scale:g}'] * (scale != 1) + ['random weights'] * random

    own, words = essential(run), usual(run)
    alike = [
        essential(peer)
        for peer in peers
        if usual(peer) == words and peer.committed == run.committed and peer.masks == run.masks
    ]
    keys = sorted({k for other in alike for k in own if own[k] != other.get(k)} - {'data'})
    words += [f'{key}={run.settings[key]}' for key in keys[:3]] + ['...'] * (len(keys) > 3)
    return ', '.join(words) + ('' if run.committed else ' (your run)')


@dataclass
class Study:
    """The full method and its ablations, on one config and data set."""

    title: str
    config_name: str
    roles: dict[str, Experiment]
    baselines: list[Experiment]  # other methods, with its settings in all else


def _but_for_the_method(run: RunResults) -> dict[str, Any]:
    return {key: value for key, value in essential(run).items() if not key.startswith('em.method')}


def studies(runs: Sequence[RunResults], fewest_steps: int = PAPER_STEPS) -> list[Study]:
    """Shipped runs with under `fewest_steps` are left out, as they cannot fill a paper's table."""
    runs = [run for run in runs if not run.masks]  # they say nothing of learning from tags
    every = experiments([run for run in runs if not run.committed or run.steps >= fewest_steps])
    bases = [experiment for experiment in every if role_of(experiment.first) == 'full']
    found = []
    for base in bases:
        run, roles = base.first, {'full': base}
        for role, change in ABLATIONS.items():
            wanted = essential(run) | change
            roles[role] = next((e for e in every if essential(e.first) == wanted), Experiment())
        title = title_of(run, [other.first for other in bases], with_variant=False)
        baselines = [
            other
            for other in every
            if role_of(other.first) == 'baseline'
            and _but_for_the_method(other.first) == _but_for_the_method(run)
        ]
        found.append(Study(f'{run.data["name"]}: {title}', run.config_name, roles, baselines))
    return found
