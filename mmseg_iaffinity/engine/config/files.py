"""Finds and reads config files."""

import contextlib
import threading
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from pprint import pformat
from typing import Any

from mmengine.config import Config

from ...errors import UserError, suggestion
from ...formats.files import write_text
from ...resources import CONFIGS

_READING = threading.RLock()


def find_file(name: str, shipped: Path, what: str) -> Path:
    """A path, or the name of one of the Python files in `shipped`."""
    if Path(name).is_file():
        return Path(name)
    own = shipped / f'{Path(name).name.removesuffix(".py")}.py'
    if Path(name).parent.name in ('', shipped.name) and own.is_file():
        return own
    known = [path.stem for path in shipped.glob('*.py')]
    raise UserError(f'There is no {what} {name}. {suggestion(Path(name).stem, known)}')


@contextlib.contextmanager
def our_inheritance() -> Iterator[None]:
    """Meanwhile a `_base_` that is no file may name a shipped config, and a cached backbone of
    another type inherits no arguments. mmengine has no hook for either."""

    def locate(base: str, filename: str) -> tuple[str, str | None]:
        path, scope = usual_path(base, filename)
        if not scope and not Path(path).is_file():
            shipped = CONFIGS / base.removeprefix('configs/')
            path = str(shipped if shipped.is_file() else find_file(base, CONFIGS, 'config'))
        return path, scope

    def merge(new: Any, old: Any, allow_list_keys: bool = False) -> Any:
        if isinstance(old, dict) and old.get('type') == 'FeatureEncoder':
            before, after = ((each.get('backbone') or {}).get('type') for each in (old, new))
            old = {**old, 'backbone': {}} if after not in (None, before) else old
        return usual_merge(new, old, allow_list_keys)

    with _READING:
        usual_path, usual_merge = Config._get_cfg_path, Config._merge_a_into_b
        Config._get_cfg_path, Config._merge_a_into_b = staticmethod(locate), staticmethod(merge)
        try:
            yield
        finally:
            Config._get_cfg_path = staticmethod(usual_path)
            Config._merge_a_into_b = staticmethod(usual_merge)


def read_config(path: Path) -> Config:
    try:
        with our_inheritance():
            return Config.fromfile(str(path), import_custom_modules=False)
    except UserError:
        raise
    except Exception as error:  # a config is Python
        reason = traceback.format_exception_only(error)[-1].strip()
        raise UserError(f'{path} does not load: {reason}') from None


def write_config(path: Path, config: Mapping[str, Any]) -> None:
    """repr keeps every name and path a string, whatever it holds."""
    lines = (f'{k} = {pformat(v, sort_dicts=False, compact=True)}\n' for k, v in config.items())
    write_text(path, ''.join(lines))
