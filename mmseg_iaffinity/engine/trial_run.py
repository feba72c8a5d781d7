"""Runs one step on a few real images first, so that a fault shows in the first minute."""

import contextlib
import copy
import dataclasses
import re
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from mmengine.dist import (
    barrier,
    broadcast_object_list,
    get_world_size,
    is_distributed,
    is_main_process,
)

from ..errors import TrainingError, UserError
from ..runtime.plugins import own_frames
from ..tracking.console import Console
from .chain import build_chain
from .context import Context
from .folder import RunFolder
from .stage import BaseStage
from .stages.scoring import Samples, Score
from .stages.training import Train

ITERATIONS = 2  # the second shows what the first did to the weights
CPU_BATCH = 2  # for each process; a GPU takes the real batch, to show that it fits


def _kind(stage: BaseStage) -> str:
    return re.sub(r'^step\d+-', '', stage.name)


@contextlib.contextmanager
def _scratch(run: Path) -> Iterator[Path]:
    """A folder that every rank sees, and that leaves no trace."""
    if not is_distributed():
        with tempfile.TemporaryDirectory(prefix='iaffinity-') as name:
            yield Path(name)
        return
    names = [f'.rehearsal-{uuid.uuid4().hex}']
    broadcast_object_list(names)
    try:
        yield run / names[0]
        barrier()
    finally:
        if is_main_process():
            shutil.rmtree(run / names[0], ignore_errors=True)


def _small_context(context: Context, folder: Path) -> Context:
    """The same settings for one step, on the first and the largest image, with no true masks."""
    settings, split = copy.deepcopy(context.settings), context.data.splits['train']
    settings.work_dir, settings.em.steps = str(folder), 1
    areas = [height * width for height, width in split.sizes]
    chosen = sorted({0, max(range(len(areas)), key=lambda index: (areas[index], index))})
    drawn = dict(list(split.drawn.items())[:1])
    chosen = sorted({*chosen, *drawn})
    few = dataclasses.replace(
        split,
        samples=[dataclasses.replace(split.samples[index], mask=None) for index in chosen],
        sizes=[split.sizes[index] for index in chosen],
        hashes=[split.hashes[index] for index in chosen],
        gaps={chosen.index(i): mask for i, mask in split.gaps.items() if i in chosen},
        drawn={chosen.index(index): mask for index, mask in drawn.items()},
    )
    data = dataclasses.replace(context.data, splits={'train': few}, plain=None)
    small = copy.copy(context)  # with the same networks and components
    small.settings, small.data, small.siblings = settings, data, list
    small.folder, small.journal = RunFolder(folder), copy.copy(context.journal)
    small.journal.console = Console(quiet=True)
    barrier()  # every rank has looked at the folder before any writes
    small.folder.stages.mkdir(parents=True, exist_ok=True)
    return small


def _run(stage: BaseStage) -> None:
    try:
        stage.run()
    except (UserError, TrainingError, OSError):
        raise
    except Exception as error:
        section = stage.network if isinstance(stage, Train) else None
        if isinstance(error, torch.OutOfMemoryError):
            remedy = f'{section}.batch_size or its crop size' if section else 'view.max_side'
            raise UserError(
                f'{stage.name} does not fit in the memory of the {stage.context.runs_on}. '
                f'Lower {remedy}' + (', set amp=True or use more GPUs.' if section else '.')
            ) from error
        settings = f'{section}.model' if section else f'the settings of {_kind(stage)}'
        raise UserError(
            f'{stage.name} failed in a trial on two images, before training began '
            f'({type(error).__name__}: {str(error).strip()[:300]}). '
            f'Check {settings}.{own_frames(error)}'
        ) from error


def rehearse(context: Context, chain: Sequence[BaseStage], todo: Sequence[BaseStage]) -> bool:
    """Make each kind of stage in `todo` that has not yet worked with this device and precision.

    Every network takes two iterations, and labels the images. Nothing is kept.
    Returns whether there was anything to try.
    """
    proven = {_kind(s) for s in chain if s.done and s.record.get('device') == context.runs_on}
    wanted = {_kind(s) for s in todo if not isinstance(s, Score | Samples)} - proven
    if not any(stage.trains and _kind(stage) in wanted for stage in todo):
        return False
    real = {stage.network: stage for stage in chain if isinstance(stage, Train)}

    def make(stage: BaseStage) -> None:
        for needed in stage.inputs.values():
            make(needed)
        if isinstance(stage, Train):
            stage.schedule = {**real[stage.network].schedule, 'iterations': ITERATIONS}
            if context.device.type == 'cpu':
                size = min(stage.section.batch_size, CPU_BATCH * get_world_size())
                stage.section = dataclasses.replace(stage.section, batch_size=size)
        stage.shorten(CPU_BATCH)
        if stage.name not in made:
            made.add(stage.name)
            _run(stage)

    made: set[str] = set()
    with _scratch(context.folder.path) as folder, warnings.catch_warnings():
        warnings.simplefilter('ignore')  # the real stages will give them again, to the log
        small = _small_context(context, folder)
        for stage in build_chain(small):
            if _kind(stage) in wanted:
                make(stage)
    return True
