"""Deletes the stages that a run no longer uses."""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import UserError
from ..formats.files import is_stray, read_versioned
from ..formats.stored.results import read_results
from ..formats.stored.upgrade import stage_folders
from .folder import RUN_FORMAT, exclusive, remove_stage

STAGE = re.compile(r'(?P<stage>(?P<name>.+)-[0-9a-f]{16})(\.partial)?')
OUR_FILES = re.compile(
    r'\d{5,}\.bin|(stage|curve|contents)\.json|(weights|model|heads)\.pth'
    r'|(image|truth|step\d+-[a-z]+)-\d\.png'
)


def runs_in(folder: Path) -> list[Path]:
    if (folder / 'run.json').is_file():
        return [folder]
    if (folder / 'sweep.json').is_file():
        return [path.parent for path in sorted(folder.glob('*/seed*/run.json'))]
    raise UserError(f'{folder} is neither a run nor a sweep: it has no run.json or sweep.json.')


def _used(run: Path) -> set[str]:
    """The folders of the latest command's stages, and of the last finished one's."""
    chain = read_versioned(run / 'run.json', RUN_FORMAT).get('chain')
    results = read_results(run / 'results.json')
    if chain is None and not results.get('complete'):
        raise UserError(f'{run} is unfinished, and lists no stages. Run its command again first.')
    try:
        return {*stage_folders(run, results['provenance']).values(), *(chain or ())}
    except (KeyError, TypeError):
        raise UserError(f'{run} has a damaged list of stages. Run its command again.') from None


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob('*') if path.is_symlink() or not path.is_dir()]


class Cleaner:
    """
    Args:
        features: Delete the cached features too, which the same command makes again.
    """

    def __init__(self, say: Callable[[str], None], features: bool, dry_run: bool) -> None:
        self.say, self.features, self.dry_run, self.stages = say, features, dry_run, 0
        self._links_left: dict[tuple[int, int], int] = {}
        self._sizes: Counter[tuple[int, int]] = Counter()

    @property
    def freed(self) -> int:
        """Bytes. A file that another run links to stays on the disk."""
        return sum(size for file, size in self._sizes.items() if not self._links_left[file])

    def _count(self, files: Iterable[Path]) -> None:
        for stat in map(Path.stat, files):
            file = stat.st_dev, stat.st_ino
            self._links_left[file] = self._links_left.get(file, stat.st_nlink) - 1
            self._sizes[file] = stat.st_size

    def _delete(self, folder: Path) -> None:
        files = _files(folder)
        for path in files:
            if path.is_symlink() or not (OUR_FILES.fullmatch(path.name) or is_stray(path.name)):
                self.say(f'Kept {folder}, as the run did not write {path.relative_to(folder)}.')
                return
        self._count(files)
        self.stages += 1
        self.say(f'{"Would delete" if self.dry_run else "Deleted"} {folder}')
        if not self.dry_run:
            remove_stage(folder)

    def clean(self, run: Path) -> None:
        """Raises UserError, with nothing deleted, if the run is going on or cannot be read."""
        with exclusive(run, remedy='Wait until it has finished.'):
            used = _used(run)
            for folder in sorted(run.glob('stages/*')):
                found = STAGE.fullmatch(folder.name)
                if folder.is_symlink() or not folder.is_dir():
                    continue
                if folder.match('.*.deleted') and not self.dry_run:
                    shutil.rmtree(folder)
                elif found and (
                    found['stage'] not in used
                    or (self.features and 'features' in found['name'].split('-'))
                ):
                    self._delete(folder)
