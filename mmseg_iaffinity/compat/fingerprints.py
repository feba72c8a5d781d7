"""The fingerprints that earlier releases gave a stage, by which their folders are still found."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import UserError
from ..formats.files import digest, read_json
from ..formats.stored.results import SOURCE, WHOLE


def values_in(settings: Any) -> Iterator[Any]:
    yield settings
    if isinstance(settings, Mapping | list):
        for item in settings.values() if isinstance(settings, Mapping) else settings:
            yield from values_in(item)


def plugins_in(settings: Any) -> Iterator[tuple[str, str]]:
    """The name and the hash of the source of each plugin in `settings`."""
    for value in values_in(settings):
        if isinstance(value, Mapping) and SOURCE in value:
            yield str(value.get('type')), value[SOURCE]


def _mapped(settings: Any, change: Callable[[Any], Any]) -> Any:
    settings = change(settings)
    if isinstance(settings, list):
        return [_mapped(item, change) for item in settings]
    if isinstance(settings, Mapping):
        return {key: _mapped(item, change) for key, item in settings.items()}
    return settings


class PartialHashes:
    """`31f1741` hashed only a part of each plugin's module.

    Args:
        state: Gives the run's state, which notes the whole hash that each one stands for.
    """

    def __init__(self, stages: Path, state: Callable[[], dict[str, Any]]) -> None:
        self.stages, self.state = stages, state

    @functools.cached_property
    def _latest(self) -> dict[str, str]:
        records = []
        for path in self.stages.glob('*/stage.json'):
            with contextlib.suppress(UserError):  # whatever reads that stage will report it
                records.append(read_json(path))
        records = [record for record in records if isinstance(record, dict)]
        records.sort(key=lambda record: record.get('made', 0))
        found = (pair for record in records for pair in plugins_in(record.get('settings')))
        return {name: source for name, source in found if not source.startswith(WHOLE)}

    def __call__(self, plugin: str, source: str) -> str:
        """The stored hash, while the plugin stays as it was when a later release first met it."""
        old = self._latest.get(plugin)
        if old and self.state().setdefault('sources', {}).setdefault(old, source) == source:
            return old
        return source


def _at_fb41543(settings: Any, partial_hash: PartialHashes) -> Any:
    """Mixed precision on a CPU was told from that on a GPU."""

    def change(value: Any) -> Any:
        is_amp = isinstance(value, Mapping) and value.get('type') == 'AmpOptimWrapper'
        return {**value, 'type': 'CPUAmpOptimWrapper'} if is_amp else value

    return _mapped(settings, change)


def _at_31f1741(settings: Any, partial_hash: PartialHashes) -> Any:
    """Remote weights counted by their name, and plugins by their partial hash."""

    def change(value: Any) -> Any:
        if isinstance(value, Mapping) and SOURCE in value:
            return {**value, SOURCE: partial_hash(value['type'], value[SOURCE])}
        return getattr(value, 'name', value) if isinstance(value, str) else value

    return _mapped(settings, change)


def _at_eafbec7(settings: Any, partial_hash: PartialHashes) -> Any:
    """Components counted as they were written. None if a default has changed since."""
    if not all(getattr(value, 'as_released', True) for value in values_in(settings)):
        return None
    written = _mapped(settings, lambda value: getattr(value, 'written', value))
    return _at_31f1741(written, partial_hash)


# Each gives a stage's settings in the form that its release hashed. The latest comes first.
RELEASES = {'fb41543': _at_fb41543, '31f1741': _at_31f1741, 'eafbec7': _at_eafbec7}


def former_fingerprints(stage: Any, partial_hash: PartialHashes) -> dict[str, str | None]:
    """By release; None where that release could not have made the stage."""
    found: dict[str, str | None] = {}
    for release, as_hashed in RELEASES.items():
        inputs = {role: other.former[release] for role, other in stage.inputs.items()}
        settings = as_hashed(stage.recipe['settings'], partial_hash)
        known = settings is not None and all(inputs.values())
        recipe = dict(stage.recipe, settings=settings, inputs=inputs)
        found[release] = digest([stage.name, recipe]) if known else None
    return found


def plugin_warnings(stages: Any) -> list[str]:
    """For the plugins whose source was not recorded whole when one of `stages` was made."""
    old = [
        stage
        for stage in stages
        if not stage.folder.name.endswith((stage.fingerprint, stage.former['fb41543']))
    ]
    names = dict.fromkeys(name for stage in old for name, _ in plugins_in(stage.recipe['settings']))
    return [
        f'an earlier release made the stages of {name}, and did not record all its source. If it '
        'has changed since, give its class `version = 2` to make them again.'
        for name in names
    ]
