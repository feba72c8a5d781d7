"""Finds, loads and checks a config."""

import contextlib
import copy
import dataclasses
import difflib
import json
import math
import threading
import traceback
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from mmengine.config import Config

from ..errors import UserError, say_once, suggestion
from ..resources import CONFIGS
from ..runtime.plugins import import_plugins, own_frames
from .former import SUFFIX, sign_of_former_backbone

T = TypeVar('T')
RECIPES = CONFIGS / '_base_/recipes'
_READING = threading.RLock()


@dataclass
class Loop:
    steps: int = 5
    method: dict = field(default_factory=lambda: {'type': 'iaffinity'})
    mining: bool = True
    affinity: bool = True
    pairwise_on_seeds: bool = False
    predicted_tags: bool = False
    few_images: int | None = None
    keep_areas: bool = False


@dataclass
class Frozen:
    model: dict
    weights: str | None = None


@dataclass
class Training:
    model: dict
    batch_size: int
    optim_wrapper: dict
    param_scheduler: dict | list | None = None
    iterations: int | None = None
    epochs: float | None = None
    weights: str | None = None
    pipeline: list = field(default_factory=list)
    warm_start: bool = True
    start_from_unary: bool = False
    balance: float | None = None


@dataclass
class FromMasks:
    weight: float = 1.0
    batch_share: float = 0.5
    variants: int = 200
    turn: float = 15
    correct: bool = True


@dataclass
class Wandb:
    enabled: bool = True
    project: str = 'mmseg_iaffinity'
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list = field(default_factory=list)


@dataclass
class Settings:
    """A whole config. Parts that have a `type` stay dicts, and their classes check them."""

    dataset: dict
    view: dict
    pretrained: dict
    classifier: Training
    seeds: dict
    unary: Training
    superpixels: dict
    confidence: Training
    mining: dict
    pairwise: Training
    em: Loop
    wandb: Wandb
    features: Frozen | None = None
    recipe: str | None = None
    seeds_from: str | None = None
    train_masks: str | dict | None = None
    from_masks: FromMasks = field(default_factory=FromMasks)
    psa: Training | None = None
    random_walk: dict | None = None
    seed: int = 0
    schedule_scale: float = 1.0
    amp: bool = False
    cudnn_benchmark: bool = True
    workers: int = 0
    checkpoint_seconds: float = 60
    work_dir: str | None = None
    custom_imports: dict = field(default_factory=dict)
    default_scope: str = 'mmseg'


_MAY_BE_ZERO = 'seed', 'workers', 'checkpoint_seconds', 'from_masks.turn'
_WORDS = {
    int: 'a whole number',
    float: 'a number',
    bool: 'True or False',
    str: 'text',
    dict: 'a dict',
    list: 'a list',
}


def _convert(hint: Any, value: Any, name: str) -> Any:
    kinds = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
    if dataclasses.is_dataclass(kinds[0]) and isinstance(value, dict):
        return parse_section(typing.cast(type, kinds[0]), value, f'{name}.')
    if list in kinds and isinstance(value, tuple):
        return list(value)
    if str in kinds and type(value) in (int, float):
        return str(value)
    if type(value) not in kinds and not (type(value) is int and float in kinds):
        raise UserError(f'{name} must be {_WORDS.get(kinds[0], "a dict")}, not {value!r}.')
    if type(value) in (int, float):
        zero = name in _MAY_BE_ZERO
        if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
            raise UserError(f'{name} must be {"0 or more" if zero else "above 0"}, not {value}.')
        return float(value) if float in kinds else value
    return value


def parse_section(kind: type[T], values: dict[str, Any], prefix: str = '') -> T:
    hints = typing.get_type_hints(kind)
    for key in values.keys() - hints.keys():
        raise UserError(f'There is no setting {prefix}{key}. {suggestion(key, hints)}')
    for item in dataclasses.fields(kind):  # type: ignore[arg-type]
        if item.name not in values and item.default is item.default_factory:  # both are MISSING
            raise UserError(f'The config lacks {prefix}{item.name}.')
    return kind(**{key: _convert(hints[key], value, prefix + key) for key, value in values.items()})


def find_file(name: str, shipped: Path, what: str) -> Path:
    """A path, or the name of one of the Python files in `shipped`."""
    if Path(name).is_file():
        return Path(name)
    own = shipped / f'{Path(name).name.removesuffix(".py")}.py'
    if Path(name).parent.name in ('', shipped.name) and own.is_file():
        return own
    known = [path.stem for path in shipped.glob('*.py')]
    raise UserError(f'There is no {what} {name}. {suggestion(Path(name).stem, known)}')


def _in_form(path: Path, former: str | None) -> Path:
    """A shipped config that changed with its recipe has a frozen copy for the `former` form."""
    frozen = CONFIGS / f'former/{former}{SUFFIX}' / path.name
    return frozen if frozen.is_file() and path.resolve().parent == CONFIGS.resolve() else path


@contextlib.contextmanager
def _shipped_bases(former: str | None) -> Iterator[None]:
    """Meanwhile a `_base_` that is no file may name a shipped config. mmengine has no hook."""
    usual = Config._get_cfg_path

    def locate(base: str, filename: str) -> tuple[str, str | None]:
        path, scope = usual(base, filename)
        if not scope and not Path(path).is_file():
            shipped = CONFIGS / base.removeprefix('configs/')
            path = str(shipped if shipped.is_file() else find_file(base, CONFIGS, 'config'))
        if Path(path).parts[-2:] == ('recipes', f'{former}.py'):
            path = str(RECIPES / f'{former}{SUFFIX}.py')
        path = str(_in_form(Path(path), former))
        return path, scope

    with _READING:
        Config._get_cfg_path = staticmethod(locate)
        try:
            yield
        finally:
            Config._get_cfg_path = staticmethod(usual)


def read_config(path: Path, former: str | None = None) -> Config:
    """`former` names a recipe whose first form is to be inherited in its place."""
    try:
        with _shipped_bases(former):
            return Config.fromfile(str(_in_form(path, former)), import_custom_modules=False)
    except UserError:
        raise
    except Exception as error:  # a config is Python
        reason = traceback.format_exception_only(error)[-1].strip()
        raise UserError(f'{path} does not load: {reason}') from None


def _method_as_dict(config: Config) -> None:
    """`em.method='psa'` is short for `em.method=dict(type='psa')`."""
    if isinstance(config.get('em'), dict) and isinstance(config.em.get('method'), str):
        config.em['method'] = {'type': config.em['method']}


def _override(config: Config, overrides: Iterable[Mapping[str, Any]]) -> None:
    for key, value in (pair for options in overrides for pair in options.items()):
        if key.startswith('pretrained.') and key[11:] not in config.get('pretrained', {}):
            hint = suggestion(key[11:], config.get('pretrained', {}))
            raise UserError(f'There is no setting {key}. {hint}')
        with setting(key):
            # Merging takes `_delete_` out of a value, which a suite's next run needs too.
            config.merge_from_dict({key: copy.deepcopy(value)})
        _method_as_dict(config)


def _former_recipe(name: Any, final: dict[str, Any]) -> str | None:
    """The config's recipe `name`, if the `final` settings call for its first form."""
    if not (wanted := final.get('recipe')):
        return None
    name = str(name).removesuffix(SUFFIX)
    if not (RECIPES / f'{name}{SUFFIX}.py').is_file():
        raise UserError("This config's recipe has only one form, so it has no setting `recipe`.")
    if wanted not in (name, name + SUFFIX):
        raise UserError(f'recipe must be {name} or {name}{SUFFIX} in this config, not {wanted}.')
    if wanted == name:
        new = read_config(RECIPES / f'{name}.py').to_dict()
        if not (sign := sign_of_former_backbone(final, new)):
            return None
        say_once(
            f'As {sign} is set, this run has recipe={name}{SUFFIX}, the form of the recipe from '
            'before its backbone changed. recipe=None keeps the later form.'
        )
    return name


def load_settings(name: str, *overrides: Mapping[str, Any]) -> Settings:
    """Read a config and apply `overrides`, whose keys are dotted as in `--cfg-options`."""
    path = find_file(name, CONFIGS, 'config')
    config = read_config(path)
    known = [item.name for item in dataclasses.fields(Settings)]
    # A file may hold helper variables, unless one looks like a misspelt setting.
    helpers = {
        key
        for key in config.keys() - known
        if key.startswith('_') or not difflib.get_close_matches(key, known, cutoff=0.8)
    }
    _method_as_dict(config)
    if isinstance(config.get('custom_imports'), dict):  # also if an override names others
        import_plugins(config.custom_imports, near=path.parent)
    recipe = config.get('recipe')
    helpers -= {key.split('.')[0] for options in overrides for key in options}
    _override(config, overrides)
    if former := _former_recipe(recipe, config.to_dict()):
        _method_as_dict(config := read_config(path, former))
        _override(config, [*overrides, {'recipe': former + SUFFIX}])
    with setting(str(path)):
        values = {k: v for k, v in config.to_dict().items() if k not in helpers}
        json.dumps(values)  # fingerprints need plain values
    settings = parse_section(Settings, values)
    import_plugins(settings.custom_imports, near=path.parent)
    settings.work_dir = settings.work_dir or f'work_dirs/{path.stem}'
    settings.wandb.name = settings.wandb.name or Path(settings.work_dir).resolve().name
    return settings


@contextlib.contextmanager
def setting(name: str) -> Iterator[None]:
    """Report a failure to build or try a component as a fault of the setting `name`."""
    try:
        yield
    except (UserError, OSError):
        raise
    except Exception as error:
        reason = str(error).split(' Please check')[0].strip().rstrip('.') or type(error).__name__
        hint = (
            " If it comes from the config's base, add _delete_=True beside the `type` that you "
            'changed, which drops the inherited keys.'
        ) * ('unexpected keyword argument' in reason)
        raise UserError(
            f'The setting {name} does not work: {reason}.{hint}{own_frames(error)}'
        ) from error
