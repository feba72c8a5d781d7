"""Says why a stage is made again."""

from collections.abc import Iterator
from typing import Any

from ..formats.files import read_json
from ..formats.settings import flatten
from ..formats.stored.results import SOURCE
from ..formats.stored.upgrade import with_defaults
from .stage import BaseStage


def _changes(old: dict[str, Any], stage: BaseStage) -> Iterator[str]:
    before = flatten(with_defaults(old['settings']))
    after = flatten(with_defaults(stage.recipe['settings']))
    for key in sorted(before.keys() | after.keys()):
        if before.get(key) == after.get(key):
            continue
        if key in ('images', 'tags', 'masks', 'train_masks', 'train', 'val'):
            yield f'the data ({key})'
        elif key.startswith('from_masks.') and (key in before) != (key in after):
            yield 'the masks to learn from'
        elif key.endswith(SOURCE):
            yield f'the source of {key.rpartition(".")[0]}'
        else:
            yield f'{key} ({before.get(key)} -> {after.get(key)})'
    if old['version'] != stage.version:
        yield 'the code'


def what_changed(stage: BaseStage) -> str | None:
    """Why a stage is to be made, if the run folder has an older one of its name."""
    paths = stage.folder.parent.glob(f'{stage.name}-{"[0-9a-f]" * 16}/stage.json')
    old = max(map(read_json, paths), key=lambda record: record['made'], default=None)
    if old is None:
        return None
    inputs = [
        s.name for role, s in stage.inputs.items() if old['inputs'].get(role) != s.fingerprint
    ]
    return f'{", ".join(dict.fromkeys(_changes(old, stage)) or inputs or ["the code"])} changed'
