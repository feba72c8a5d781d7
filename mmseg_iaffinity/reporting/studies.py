"""Groups runs: over random seeds into experiments, and with their ablations into studies."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from ..evaluation.intervals import STATISTICS, Difference, paired_difference
from ..formats.files import digest
from ..formats.stored.results import SOURCE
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
    'default_scope',
)
BY_HASH = 'seeds_from', 'train_masks'  # their paths are hidden
PAPER_METHOD, PAPER_REFINER, PAPER_STEPS = 'iaffinity', 'SPN', 5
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
    found['seeds_from'] = run.outside_seeds
    if found.get('train_masks'):  # their path is hidden
        found['train_masks'] = run.masks_hash
    return {**found, 'data': run.data['fingerprint'], 'committed': run.committed}


def role_of(run: RunResults) -> str:
    """'full', the name of an ablation, 'psa', or 'baseline' for any other method."""
    if run.method != PAPER_METHOD or run.refiner != PAPER_REFINER:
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

    def values(self, series: str, step: int) -> dict[int | None, float]:
        """By random seed. Outside masks have none."""
        having = (run for run in self.runs.values() if (series, step) in run.values)
        return {None if run.is_outside else run.seed: run.values[series, step] for run in having}


Side = tuple[Experiment, str, int]  # with a series and a step


def _pairs(first: Side, second: Side) -> list[tuple[RunResults, RunResults]]:
    """By random seed. Outside masks have none, and so meet each run of the other side."""
    ours, theirs = (
        {seed: run for seed, run in side[0].runs.items() if side[1:] in run.values}
        for side in (first, second)
    )
    runs = [*ours.values(), *theirs.values()]
    if len(runs) == 2 or any(run.is_outside for run in runs):
        pairs = list(itertools.product(ours.values(), theirs.values()))
    else:
        pairs = [(ours[seed], theirs[seed]) for seed in sorted(ours.keys() & theirs.keys())]
    return [
        (a, b)
        for a, b in pairs
        if a.complete and b.complete and a.data['fingerprint'] == b.data['fingerprint']
        if a.masks_hash == b.masks_hash or '/val/' in first[1]  # drawn images are not scored
        if (a.has_counts and b.has_counts) or (a.committed and b.committed)
    ]


def final_difference(
    first: Experiment, second: Experiment, split: str, measure: str = 'miou'
) -> Difference | None:
    """Between the last stages of each."""
    ours, theirs = (each.first.final(split, measure) for each in (first, second))
    return difference((first, *ours), (second, *theirs)) if ours and theirs else None


def difference(first: Side, second: Side) -> Difference | None:
    """`first` less `second`, over their shared random seeds, if they scored the same images."""
    if first[1].split('/')[-1] not in STATISTICS or not (pairs := _pairs(first, second)):
        return None

    def compute() -> tuple:
        counts = [(a.per_image(*first[1:]), b.per_image(*second[1:])) for a, b in pairs]
        return astuple(paired_difference(counts, first[1].split('/')[-1]))

    run, other = pairs[0]
    name = f'{first[1]} {first[2]} less {other.place} {second[1]} {second[2]}'
    if not (run.has_counts and other.has_counts or name in run.derived):
        return None  # an installed package knows only the differences that its tables need
    mean, low, high, by_seed = run.from_counts(name, compute) if other.committed else compute()
    return Difference(mean, low, high, tuple(by_seed))


def _clash(run: RunResults, other: RunResults) -> bool:
    """Whether two runs that look like one differ in a score."""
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


def caveats(run: RunResults) -> list[str]:
    """What a reader must know before comparing its scores."""
    scale = run.settings.get('schedule_scale', 1)
    weights = (v for k, v in run.settings.items() if 'pretrained.' in k or k.endswith('.weights'))
    words = ['seeds alone'] * run.seeds_alone + [f'schedule x{scale:g}'] * (scale != 1)
    return words + ['random weights'] * ('random' in weights)


def _names(run: RunResults, with_variant: bool) -> list[str]:
    if run.title and not run.committed and with_variant:
        return [run.title]
    words = [run.config_name]
    if with_variant and run.variant not in (None, 'full', run.config_name, run.data['name']):
        words.append(run.title)
    if not run.variant:  # whose name tells them
        words += [*run.plugins, *[run.refiner] * (run.refiner != PAPER_REFINER)]
    words = [*dict.fromkeys(words), *caveats(run)]
    return [', '.join(words), *['your run'] * (not run.committed and not run.is_outside)]


def title_of(run: RunResults, peers: Sequence[RunResults], with_variant: bool) -> str:
    """Its variant's name, or else its config's; and what tells it from `peers` of that name."""
    own, (name, *notes) = essential(run), _names(run, with_variant)
    alike = [p for p in peers if _names(p, with_variant) == [name, *notes] and p.masks == run.masks]
    others = [peer for peer in alike if peer.data['fingerprint'] == run.data['fingerprint']]
    differing = [(peer, essential(peer)) for peer in others if essential(peer) != own]
    if run.variant and not run.committed and all(p.sweep[0] != run.sweep[0] for p, _ in differing):
        return name + ''.join(f' ({n})' for n in notes + [run.sweep[0]] * bool(differing))
    keys = sorted({k for _, other in differing for k in own if own[k] != other.get(k)})
    plain = [k for k in keys if k not in BY_HASH and not k.endswith((SOURCE, 'weights_hash'))]
    words = [f'{key}={run.settings[key]}' for key in plain[:3]] + ['...'] * (len(plain) > 3)
    words = words or [run.folder.name] * bool(keys)
    return ', '.join([name, *words]) + ''.join(f' ({note})' for note in notes)


@dataclass
class Study:
    """The full method and its ablations, on one config and data set."""

    title: str
    config_name: str
    roles: dict[str, Experiment]
    baselines: list[Experiment]  # other methods, with its settings in all else

    @property
    def run(self) -> RunResults:
        return self.roles['full'].first

    @property
    def place(self) -> tuple:
        run = self.run
        return run.sweep if run.variant else run.folder, run.config_name, run.data['fingerprint']

    @property
    def steps(self) -> int:
        """The one that claims are judged at."""
        return min(self.run.steps, PAPER_STEPS)

    @property
    def has_ablations(self) -> bool:
        return any(self.roles[role].runs for role in ABLATIONS)


def _but_for_the_method(run: RunResults) -> dict[str, Any]:
    return {k: v for k, v in essential(run).items() if not k.startswith(('em.method', 'refiner'))}


def _study_title(run: RunResults, bases: Sequence[RunResults], runs: Sequence[RunResults]) -> str:
    """Beside published figures, a sweep's variant is named after its config and its caveats."""
    if run.committed or not run.variant:
        return title_of(run, bases, with_variant=False)
    own = [each for each in runs if each.sweep == run.sweep and essential(each) == essential(run)]
    title = title_of(run, [each for each in bases if each.sweep != run.sweep], with_variant=False)
    return title if any(each.variant == 'full' for each in own) else f'{title}: {run.title}'


def studies(runs: Sequence[RunResults]) -> list[Study]:
    # Runs with masks say nothing of learning from tags.
    runs = [run for run in runs if not (run.masks or run.seeds_alone)]
    every = experiments(runs)
    bases = [experiment for experiment in every if role_of(experiment.first) == 'full']
    found = []
    for base in bases:
        run, roles = base.first, {'full': base}
        for role, change in ABLATIONS.items():
            wanted = essential(run) | change
            roles[role] = next((e for e in every if essential(e.first) == wanted), Experiment())
        title = _study_title(run, [other.first for other in bases], runs)
        baselines = [
            other
            for other in every
            if role_of(other.first) == 'baseline'
            and _but_for_the_method(other.first) == _but_for_the_method(run)
        ]
        found.append(Study(f'{run.data["name"]}: {title}', run.config_name, roles, baselines))
    # Beside a sweep's ablations, a variant with none of its own would only add empty rows.
    ablated = {study.place for study in found if study.has_ablations}
    return [s for s in found if s.has_ablations or not (s.run.committed or s.place in ablated)]
