"""The images that a path stands for, when people name what to segment."""

import glob
import os
from pathlib import Path

from ...errors import UserError
from ..files import is_stray, walk
from ..outputs import Outputs
from ..unread import passed_over
from .reader import SUFFIXES


def expand(name: str | os.PathLike) -> list[Path]:
    """A file or folder, or the matches of a pattern that no shell has expanded."""
    if (path := Path(name).expanduser()).exists():
        return [path]
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
    if not (matches := [match for match in matches if not is_stray(match.name)]):
        raise UserError(f'There is no image or folder {name}.')
    return matches


def find_images(name: str | os.PathLike) -> tuple[list[Path], list[str]]:
    """Those of a file, a folder or a pattern, and a sentence on each kind that is passed over."""
    paths, outputs = expand(name), Outputs()
    if paths == [Path(name).expanduser()] and not paths[0].is_dir():
        if unread := passed_over(paths):
            raise UserError(unread[0])
        return paths, []
    files = [file for path in paths for file in (walk(path) if path.is_dir() else [path])]
    files = [file for file in dict.fromkeys(files) if not outputs.is_ours(file)]
    return [file for file in files if file.suffix.lower() in SUFFIXES], passed_over(files)
