"""`results.json`, and the per-image counts beside it."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from ..files import read_versioned
from .upgrade import upgrade_results

OWN_DATA = 'own data'  # the family of people's own folders
OUTSIDE = 'outside'  # the method and stage of masks that were scored here and made elsewhere
BY_RUN = 'train-em'  # in a folder's list of outputs, for all the commands that train
REVIEW_FORMAT = 1
RESULTS_FORMAT = 1  # of both files
SWEEP_FORMAT = 1
VERSION, SOURCE = '_version', '_source'  # in a record: a raised version, and a plugin's hash
CORRECTIONS_NOTE = 'how-to-correct.txt'  # it marks the output of --to-correct
LABEL_STUDIO = 'label_studio'  # a folder in there
# Its outlines and digests, as COCO: a file in there, and a folder of such files in the run.
AS_EXPORTED, EXPORTED = 'as-exported.json', 'exported'


def read_results(path: Path) -> dict[str, Any]:
    try:
        return upgrade_results(read_versioned(path, RESULTS_FORMAT))
    except (KeyError, TypeError, AttributeError) as error:
        raise UserError(f'{path} is damaged ({type(error).__name__}: {error}).') from None


def counts_key(row: Mapping[str, Any]) -> str:
    return f'step{row["step"]}-{row["stage"]}-{row["split"]}'


def energy_key(step: int) -> str:
    return f'step{step}-energy'


def counts_file(counts: Mapping[str, Any]) -> bytes:
    """`counts` holds an (images, 3, classes) array for each row of scores, and energy terms."""
    np.savez_compressed(file := io.BytesIO(), **counts)
    return file.getvalue()


def supervision_of(
    masks: Mapping[str, Any] | None, method: str, settings: Mapping[str, Any]
) -> str:
    """What a run learned from, in words. `masks` is `train_masks` of its data's summary."""
    seeds = ''
    if settings.get('seeds_from') and method != 'masks_alone':
        origin = settings.get('seeds_supervision') or 'unknown supervision'
        seeds = f', with outside seeds from {origin}'
    if not masks:
        return f'tags{seeds}'
    words = f'{masks["images"]:,} {"partial " * (masks["share"] < 0.5)}mask'
    words += 's' * (masks['images'] > 1)
    return f'{words} alone' if method == 'masks_alone' else f'tags and {words}{seeds}'


def at_test_of(rows: Iterable[Mapping[str, Any]], split: str = 'val') -> Mapping[str, Any]:
    """The `scales`, `flip` and `crf` that a run's scores on `split` used, if any."""
    return next((row['test'] for row in rows if row['split'] == split and 'test' in row), {})


def views_in_words(test: Mapping[str, Any]) -> str:
    scales = ', '.join(f'{scale:g}' for scale in test.get('scales', ()))
    words = [f'scales {scales}'] * bool(scales) + ['a flip'] * bool(test.get('flip'))
    return ' and '.join(words) or 'one view'


def at_test_note(rows: Iterable[Mapping[str, Any]]) -> str:
    if not (test := at_test_of(rows)):
        return ''
    return f' Scores on val use {views_in_words(test)}{", with a CRF" * bool(test.get("crf"))}.'
