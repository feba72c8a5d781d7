"""`results.json`, and the per-image counts beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .files import atomic

OWN_DATA = 'own data'  # the family of people's own folders
REVIEW_FORMAT = 1
RESULTS_FORMAT = 1  # of both files
SWEEP_FORMAT = 1


def counts_key(row: Mapping[str, Any]) -> str:
    return f'step{row["step"]}-{row["stage"]}-{row["split"]}'


def energy_key(step: int) -> str:
    return f'step{step}-energy'


def write_counts(path: Path, counts: Mapping[str, Any]) -> None:
    """`counts` holds an (images, 3, classes) array for each row of scores, and energy terms."""
    with atomic(path) as file:
        np.savez_compressed(file, **counts)
