"""Opens and checks a config's data."""

import functools
from typing import Any

from mmengine.dist import is_main_process
from mmengine.registry import init_default_scope
from mmseg.registry import DATASETS

from ..datasets import TaggedDataset
from ..datasets.check import CheckedData, check_data
from ..tracking.console import Console
from .config import setting


def build_dataset(config: dict[str, Any]) -> TaggedDataset:
    init_default_scope('mmseg')
    with setting('dataset'):
        # Asking the registry would import all of mmseg's data sets.
        kind = DATASETS.module_dict.get(config.get('type'), config.get('type'))
        return DATASETS.build({**config, 'type': kind})


def load_data(config: dict[str, Any]) -> CheckedData:
    progress = functools.partial(Console(quiet=not is_main_process()).progress, 'checking the data')
    return check_data(build_dataset(config), progress)
