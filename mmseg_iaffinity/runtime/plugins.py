"""Imports the modules that register people's own components."""

import importlib
import sys
import sysconfig
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import UserError
from ..resources import PACKAGE

OUR_MODULES = 'mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ('stdlib', 'purelib', 'platlib')]


def is_installed(file: str) -> bool:
    """Whether a file of Python belongs to a library, and not to the user."""
    folders = {'site-packages', 'dist-packages'} & set(Path(file).parts)
    return bool(folders) or any(map(Path(file).is_relative_to, _INSTALLED))


def own_frames(error: BaseException) -> str:
    """The lines of the user's own code that `error` passed through, to end a message with."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.line
        and not is_installed(frame.filename)
        and not Path(frame.filename).is_relative_to(PACKAGE)
    ]
    lines = ''.join(traceback.format_list(frames)).rstrip()
    return f'\nIn your code (most recent call last):\n{lines}' if frames else ''


def import_plugins(custom_imports: Mapping[str, Any], near: Path | None = None) -> None:
    """As mmengine's `custom_imports`, but also from the folder `near` and the current one."""
    given = custom_imports.get('imports') or []
    names = list(map(str, given)) if isinstance(given, list | tuple) else [str(given)]
    names = [name for name in names if name not in OUR_MODULES]  # imported by what needs them
    # They come last, so that a stray file can never take the place of an installed package.
    folders = [str(folder.absolute()) for folder in (near, Path()) if folder]
    if not set(names) <= sys.modules.keys():
        sys.path += [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
        importlib.invalidate_caches()
    for name in names:
        try:
            importlib.import_module(name)
        except Exception as error:  # a plugin is Python
            if isinstance(error, ImportError) and custom_imports.get('allow_failed_imports'):
                continue
            reason = ''.join(traceback.format_exception_only(error)).strip()
            missing = isinstance(error, ModuleNotFoundError) and name.startswith(str(error.name))
            remedy = (
                ' Name it without .py, and keep it beside the config, in the current folder or in '
                'an installed package.'
            )
            raise UserError(
                f'The module {name} does not load: {reason}.{remedy * missing}{own_frames(error)}'
            ) from None
