"""Opens and checks a config's data."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmengine.dist import is_main_process
from mmengine.registry import init_default_scope
from mmseg.registry import DATASETS

from ..datasets import TaggedDataset
from ..datasets.check import check_data
from ..datasets.checked import CheckedData
from ..datasets.train_masks.matching import paths_of, with_train_masks
from ..errors import UserError
from ..tracking.console import Console
from .config.settings import Settings, setting


def build_dataset(config: dict[str, Any]) -> TaggedDataset:
    init_default_scope('mmseg')
    with setting('dataset'):
        # Asking the registry would import all of mmseg's data sets.
        kind = DATASETS.module_dict.get(config.get('type'), config.get('type'))
        return DATASETS.build({**config, 'type': kind})


def _without(config: dict[str, Any], masks: Sequence[Path]) -> TaggedDataset | None:
    """The data set as if `masks` were not inside its folder, unless it cannot do without them."""
    root = Path(str(config.get('data_root'))).expanduser().resolve()
    inside = [
        str(path.relative_to(root)) for path in masks if root in path.parents and path.exists()
    ]
    if config.get('type') != 'TaggedFolder' or not inside:
        return None
    ignore = config.get('ignore', ())
    ignore = [*([ignore] if isinstance(ignore, str) else ignore), *inside]
    try:
        dataset = build_dataset({**config, 'ignore': ignore})
        return dataset if dataset.samples(dataset.train) and not dataset.problems else None
    except UserError:
        return None


def load_data(config: dict[str, Any], train_masks: Any = None) -> CheckedData:
    """The checked data, still without its `train_masks`."""
    progress = functools.partial(Console(quiet=not is_main_process()).progress, 'checking the data')
    masks = [path.resolve() for path in paths_of(train_masks)]
    return check_data(_without(config, masks) or build_dataset(config), progress)


def data_of(settings: Settings, checked: CheckedData | None = None) -> CheckedData:
    """A run's data, with the masks that it learns from. `checked` is a result of `load_data`."""
    checked = checked or load_data(settings.dataset, settings.train_masks)
    run = Path(settings.work_dir or '').expanduser()
    return with_train_masks(
        checked, settings.train_masks, settings.seed, run, settings.accept_unedited
    )
