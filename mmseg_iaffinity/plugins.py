"""Imports the modules that register people's own components."""

import importlib
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import UserError


def import_plugins(custom_imports: Mapping[str, Any], near: Path | None = None) -> None:
    """As mmengine's `custom_imports`, but also from the folder `near` and the current one."""
    given = custom_imports.get('imports') or []
    names = list(map(str, given)) if isinstance(given, list | tuple) else [str(given)]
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
            reason = traceback.format_exception_only(error)[-1].strip()
            raise UserError(
                f'The module {name} does not load: {reason}. Name it without .py, and keep it '
                'beside the config, in the current folder or in an installed package.'
            ) from None
