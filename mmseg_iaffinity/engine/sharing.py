"""Lets the runs of a sweep use each other's stages, also while several processes work on it."""

import contextlib
import shutil
from pathlib import Path

from ..errors import UserError
from ..formats.files import link_or_copy, read_json
from .folder import exclusive
from .stage import BaseStage


def _trained_before(stage: BaseStage) -> set[BaseStage]:
    found, todo = set[BaseStage](), [stage]
    while todo:
        new = set(todo.pop().inputs.values()) - found
        found |= new
        todo += new
    return {each for each in found if each.trains}


def _has_our_weights(run: Path, stage: BaseStage) -> bool:
    """Two trainings with one fingerprint can differ, on a GPU or with other threads."""
    for trained in _trained_before(stage):
        try:
            theirs = read_json(run / 'stages' / trained.folder.name / 'stage.json')
        except UserError:
            return False
        if not trained.done or theirs != trained.record:
            return False
    return True


def is_offered(stage: BaseStage) -> bool:
    return any((run / 'stages' / stage.folder.name).is_dir() for run in stage.context.siblings())


def adopt(stage: BaseStage) -> bool:
    """Hard-link an equal stage from another run, if it comes from the very weights that we have."""
    for run in stage.context.siblings():
        found = run / 'stages' / stage.folder.name
        if found.is_dir() and stage.accepts(found) and _has_our_weights(run, stage):
            stage.discard()
            shutil.rmtree(stage.draft, ignore_errors=True)
            shutil.copytree(found, stage.draft, copy_function=link_or_copy)
            stage.draft.rename(stage.folder)
            return True
    return False


def turn(stage: BaseStage, sweep: Path | None) -> contextlib.AbstractContextManager:
    """Wait while another process of the sweep makes this stage, so that it is made once."""
    if sweep is None or stage.done:
        return contextlib.nullcontext()
    return exclusive(sweep / '.locks', stage.folder.name, wait=True)
