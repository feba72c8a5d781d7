"""Builds a config's rules and its method, each with its record."""

from collections.abc import Sequence
from typing import Any

from mmseg.registry import TASK_UTILS

from .. import methods, recipes  # noqa: F401
from ..components import Method, MiningRule, Refiner, SeedRule
from ..errors import UserError, suggestion
from .config.settings import Settings, setting
from .networks import Networks
from .records import record_of, record_of_object

METHOD = 'em.method'
RULES = 'seeds', 'superpixels', 'mining', 'refiner', 'random_walk'
BASES = dict(seeds=SeedRule, mining=MiningRule, refiner=Refiner)


def _check_method(name: Any) -> None:
    kinds = TASK_UTILS.module_dict.items()
    known = [key for key, kind in kinds if isinstance(kind, type) and issubclass(kind, Method)]
    if name not in known:
        raise UserError(
            f'em.method must be a registered method, not {name!r}. {suggestion(str(name), known)} '
            'Your own needs its file in custom_imports.'
        )


class Rules:
    def __init__(
        self, settings: Settings, networks: Networks, tags: Sequence[Sequence[int]]
    ) -> None:
        self.networks, self.tags = networks, tags
        self.written = {name: getattr(settings, name) for name in RULES}
        self.written[METHOD] = settings.em.method
        self._built: dict[str, tuple[Any, dict]] = {}

    def _build(self, name: str) -> tuple[Any, dict]:
        written = self.written.get(name)
        if not written:
            raise UserError(f'The config lacks the setting {name}.')
        if name == METHOD:
            _check_method(written.get('type'))
        with setting(name):
            kind = TASK_UTILS.get(written['type'])
            written = kind.fit_tags(written, self.tags) if hasattr(kind, 'fit_tags') else written
        fit = getattr(kind, 'fit_levels', None)
        levels = self.networks.cached_levels if fit else None
        with setting(f'{name}.in_index' if 'in_index' in written else name):
            config = fit(written, levels) if fit else written
        with setting(name):
            component, record = TASK_UTILS.build(config), record_of(config, TASK_UTILS)
        if name in BASES and not isinstance(component, BASES[name]):
            base = BASES[name].__name__
            raise UserError(f'{name}: {written["type"]} must be a {base}. See docs/extending.md.')
        return component, record

    def get(self, name: str) -> Any:
        """The component of one of `RULES`, or of `METHOD`."""
        if name not in self._built:
            self._built[name] = self._build(name)
        return self._built[name][0]

    def record(self, name: str) -> dict:
        self.get(name)
        return self._built[name][1]

    def in_use(self) -> dict[str, dict]:
        return {name: record for name, (_, record) in self._built.items()}

    def settings_of(self, component: Any) -> dict[str, Any]:
        """Its record, under the name of its section."""
        found = {
            name: record for name, (built, record) in self._built.items() if built is component
        }
        return dict(found) or {'rule': record_of_object(component)}
