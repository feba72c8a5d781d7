"""The settings that a config may have, and their checks."""

import contextlib
import dataclasses
import math
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ...errors import UserError, suggestion
from ...runtime.plugins import own_frames

T = TypeVar('T')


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
    seed_share: float = 0.0


@dataclass
class Frozen:
    model: dict
    weights: str | None = None
    bits: int = 16


@dataclass
class Training:
    model: dict
    batch_size: int
    optim_wrapper: dict
    param_scheduler: dict | list | None = None
    iterations: int | None = None
    epochs: float | None = None
    most_epochs: float | None = None
    weights: str | None = None
    pipeline: list = field(default_factory=list)
    warm_start: bool = True
    start_from_unary: bool = False
    balance: float | None = None
    balance_sets: float | None = None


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
    online: bool | None = None  # by default, these two are on for public data alone
    pictures: bool | None = None
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list = field(default_factory=list)
    log_model: bool = False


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
    mining: dict
    pairwise: Training
    refiner: dict = field(default_factory=lambda: {'type': 'SPN'})
    em: Loop = field(default_factory=Loop)
    wandb: Wandb = field(default_factory=Wandb)
    features: Frozen | None = None
    second_features: Frozen | None = None
    confidence: Training | None = None
    seeds_from: str | None = None
    seeds_supervision: str | None = None
    tuned_on: str | None = None
    train_masks: str | list | dict | None = None
    accept_unedited: bool = False
    from_masks: FromMasks = field(default_factory=FromMasks)
    test: dict = field(default_factory=dict)
    psa: Training | None = None
    random_walk: dict | None = None
    seed: int = 0
    schedule_scale: float = 1.0
    amp: bool = False
    exact: bool = False
    cudnn_benchmark: bool = True
    workers: int = 0
    checkpoint_seconds: float = 60
    work_dir: str | None = None
    custom_imports: dict = field(default_factory=dict)
    default_scope: str = 'mmseg'


_MAY_BE_ZERO = 'seed', 'workers', 'checkpoint_seconds', 'from_masks.turn', 'em.seed_share'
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
