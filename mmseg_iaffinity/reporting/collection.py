"""Finds run folders, and sets aside those that are unfinished or damaged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import UserError, suggestion
from ..formats.files import entries, read_versioned
from ..formats.stored.results import SWEEP_FORMAT
from .runs import COMMITTED, RunResults


@dataclass
class Collection:
    runs: list[RunResults] = field(default_factory=list)
    incomplete: list[tuple[str, str]] = field(default_factory=list)  # name and reason
    artifacts: list[Any] = field(default_factory=list)  # of the runs that came from W&B

    def wandb_home(self) -> tuple[str | None, str | None] | None:
        """The entity and project that all the named runs logged to, if that is known to be one."""
        own = [run.settings for run in self.runs if not run.committed]
        if self.artifacts:
            homes = {(artifact.entity, artifact.project) for artifact in self.artifacts}
            return homes.pop() if len(homes) == 1 and len(own) <= len(self.artifacts) else None
        # A result hides the name of its entity.
        may = [
            s.get('wandb.enabled') and s.get('wandb.online') and not s.get('wandb.entity')
            for s in own
        ]
        projects = {settings.get('wandb.project') for settings in own}
        return (None, projects.pop()) if all(may) and len(projects) == 1 else None


def _run_folders(folder: Path, depth: int = 3) -> Iterator[Path]:
    if (folder / 'results.json').exists() or (folder / 'run.json').exists():
        yield folder
    elif depth:
        if (folder / 'sweep.json').exists():
            try:
                planned = read_versioned(folder / 'sweep.json', SWEEP_FORMAT)['runs']
                yield from [folder / place for place in planned]
            except (UserError, KeyError, TypeError):
                yield folder
        for child in filter(Path.is_dir, entries(folder)):
            yield from _run_folders(child, depth - 1)


def shipped_name(folder: Path) -> str:
    """Of the row that the shipped run in `folder` belongs to."""
    return '/'.join(folder.resolve().parts[-3:-1]).removesuffix('/full')


def _full_names(folder: Path) -> list[str]:
    rows = shipped_name(folder), '/'.join(folder.parts[-3:-1])
    return [*rows, *(f'{row}/{folder.name}' for row in rows)]


def folders_named(path: Path) -> list[Path]:
    """A run, or each random seed of a variant. `path` may also be the name of a shipped row."""
    if not path.exists():
        shipped = [file.parent for file in sorted(COMMITTED.glob('*/*/*/results.json'))]
        name = path.as_posix()
        for names_of in _full_names, lambda folder: [folder.parent.name]:
            found = [folder for folder in shipped if name in names_of(folder)]
            if len(rows := sorted(set(map(shipped_name, found)))) > 1:
                raise UserError(f'{name} may be {rows[0]} or {rows[1]}. Give the whole name.')
            if found:
                return found
        hint = suggestion(name, set(map(shipped_name, shipped)))
        raise UserError(f'There is no {path}, and no shipped row has that name. {hint}')
    if path.is_file() and path.name != 'results.json':
        raise UserError(f'{path} is neither a run nor a file called results.json.')
    folder = path.parent if path.is_file() else path
    seeds = [file.parent for file in sorted(folder.glob('seed*/results.json'))]
    return [folder] if (folder / 'results.json').exists() or not seeds else seeds


def collect(paths: Sequence[Path], shipped: bool = True) -> Collection:
    """The runs in and below `paths`, and the `shipped` ones."""
    found, seen = Collection(), set()
    for given in *paths, *[COMMITTED] * shipped:
        root = given.parent if given.name == 'results.json' else given
        folders = list(_run_folders(root)) if root.is_dir() else []
        if not folders and given is not COMMITTED:
            raise UserError(f'{given} is not a run or a sweep, and holds none.')
        for folder in folders:
            if folder.resolve() in seen:
                continue
            seen.add(folder.resolve())
            # Reports are shared, so they name a run from its sweep down and no higher.
            name = (
                (root.resolve().name / folder.relative_to(root)).as_posix()
                if folder.is_relative_to(root)
                else folder.name
            )
            try:
                if (folder / 'sweep.json').exists():
                    raise UserError('its sweep.json is damaged, so runs may be missing.')
                if not (folder / 'results.json').exists():
                    raise UserError('it has no results.json.')
                (run := RunResults(folder)).check()
                found.runs.append(run)
            except UserError as error:
                found.incomplete.append((name, str(error).replace(f'{folder}/', '')))
    return found
