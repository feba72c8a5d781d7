"""Runs a chain, or one tool's part of it."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from pprint import pformat
from typing import Any, Protocol

import torch
from mmengine.dist import barrier, is_main_process

from ..datasets.advice import better_config
from ..errors import UserError
from ..formats.stored.results import OWN_DATA
from ..runtime.provenance import code_version
from ..tracking.console import duration, file_size
from ..tracking.logs import logging_to
from .chain import build_chain
from .changes import what_changed
from .context import Context
from .forecast import (
    check_stages,
    describe_device,
    describe_training,
    disk_needed,
    free_space,
    weights_lines,
)
from .outputs.files import RunOutputs
from .outputs.results import metrics_of
from .outputs.score_tables import print_scores
from .outputs.wandb_log import tracked
from .sharing import adopt, is_offered, turn
from .stage import BaseStage
from .stages.scoring import Score
from .trial_run import rehearse


class Reviewer(Protocol):
    """Looks over a run as it goes. The package `review` is one."""

    def begin(self, context: Context) -> None: ...

    def examine(self, stage: BaseStage, chain: Sequence[BaseStage]) -> list[str]: ...

    def write_page(self, context: Context, chain: Sequence[BaseStage], out: Path) -> None: ...


def select(chain: Sequence[BaseStage], tool: str, step: int) -> list[BaseStage]:
    """A tool's stages, with the shared ones that it is the first to need."""
    own = [stage for stage in chain if (stage.tool, stage.step) == (tool, step)]
    if not own:
        steps = sorted({stage.step for stage in chain if stage.tool == tool})
        raise UserError(
            f'--step must be from {steps[0]} to {steps[-1]} (em.steps), not {step}.'
            if steps
            else f"This config's `em` settings leave nothing for {tool} to do."
        )
    needed = {other for stage in own for other in stage.inputs.values()} - set(own)
    if any(stage.tool and not stage.done for stage in needed):
        first = next(stage for stage in chain if stage.tool and not stage.done)
        command = f'iaffinity {first.tool}' + (f' --step {first.step}' if first.step else '')
        raise UserError(
            f'{tool} needs stages that are not made yet with these settings, starting with '
            f'{first.name}. Run `{command}` with the same arguments first.'
        )
    return [stage for stage in chain if stage in own or (stage in needed and not stage.tool)]


def _introduce(context: Context, stages: Sequence[BaseStage]) -> None:
    data, say = context.data.summary(), context.journal.console.say
    splits = [
        f'{s["images"]:,} {role} ({s["masks"]:,} with masks)' for role, s in data['splits'].items()
    ]
    say(f'{data["name"]}: {len(context.classes)} classes, {", ".join(splits)}')
    if context.data.dataset.description:
        say(f'Read as: {context.data.dataset.description}.')
    if context.data.plain:
        say(f'It learns from {context.supervision}. Those images are left out of the scores.')
    if context.settings.seeds_from and not context.settings.seeds_supervision:
        say('The seeds count as of unknown supervision, until seeds_supervision=TEXT states it.')
    for warning in context.data.warnings[:5]:
        say(f'Warning: {warning}')
    if len(context.data.warnings) > 5:
        say('... `iaffinity check-data` lists every warning.')
    dataset, train = context.data.dataset, context.data.splits['train']
    if dataset.family == OWN_DATA and (advice := better_config(train.samples, dataset.kind)):
        say(f'Warning: {advice}')
    made_in = (stage.record.get('arithmetic', 'float32') for stage in stages if stage.done)
    if context.settings.exact and (rounded := set(made_in) - {'float32'}):
        say(
            f'Warning: the features here were made in {min(rounded)}, and are kept despite '
            'exact=True. Give a new --work-dir for a run that is exact throughout.'
        )
    done = sum(stage.done for stage in stages)
    say(f'{context.folder.path}: {len(stages)} stages, {done} already done')


def _show_plan(
    context: Context,
    chain: Sequence[BaseStage],
    stages: Sequence[BaseStage],
    todo: Sequence[BaseStage],
) -> None:
    say, device = context.journal.console.say, context.device
    for stage in stages:
        reason = None if stage.done else what_changed(stage)
        state = 'done' if stage.done else f'to do again: {reason}' if reason else 'to do'
        say(f'  {stage.name:<28} {stage.folder.name[-16:]}  {state}')
    describe_training(context, todo)
    needed, free = disk_needed(todo), free_space(context.folder.path)
    say(f'It will write about {file_size(needed)}, and the disk has {file_size(free)} free.')
    if device.type == 'cuda' and rehearse(context, chain, todo):
        most, total = torch.cuda.max_memory_reserved(device), torch.cuda.mem_get_info(device)[1]
        say(
            f"A trial with the real batches took {file_size(most)} of the GPU's {file_size(total)}."
        )


def _outcome(record: dict[str, Any]) -> str:
    notes = [duration(record['seconds'])]
    if reused := record.get('reused'):
        notes.append(f'{reused:,} of {record["images"]:,} images reused')
    if record.get('arithmetic', 'float32') != 'float32':
        notes.append(f'in {record["arithmetic"]}')
    return ', '.join(notes)


def _run_stages(
    context: Context,
    chain: Sequence[BaseStage],
    stages: Sequence[BaseStage],
    outputs: RunOutputs,
    reviewer: Reviewer,
    sweep: Path | None,
    tool: str | None,
) -> None:
    console, main, explained = context.journal.console, is_main_process(), False
    last_scores = {stage.step: stage for stage in stages if isinstance(stage, Score)}
    with tracked(context, chain, stages) as report:
        for number, stage in enumerate(stages, 1):
            console.place = f'{number}/{len(stages)} '
            with turn(stage, sweep):
                made = not stage.done and not adopt(stage)
                if made:
                    if reason := what_changed(stage):
                        # The first is the cause. Most others only follow from it.
                        tell = console.log if explained else console.say
                        tell(f'{stage.name} is made again, beside the old one: {reason}')
                        explained = True
                    barrier()  # every rank has looked before any writes
                    stage.run()
                    tell = console.say if stage.record.get('reused') else console.log
                    tell(f'{stage.name}: {_outcome(stage.record)}')
            report(stage)
            for warning in reviewer.examine(stage, chain) if main else ():
                console.say(f'Warning: {warning}')
            if main and made and isinstance(stage, Score):
                outputs.show_progress()
                if stage is last_scores[stage.step]:
                    rows = metrics_of([s for s in chain if s.step == stage.step])
                    print_scores(context, rows, log=tool is None)
        console.place = ''
        if main and all(stage.done for stage in chain):
            outputs.show_finished(functools.partial(reviewer.write_page, context, chain))
        elif main:
            console.say(f'Results: {outputs.show_progress(tool == "make-seeds") / "results.json"}')


def execute(
    context: Context,
    about: dict[str, Any],
    reviewer: Reviewer,
    tool: str | None = None,
    step: int = 0,
    dry_run: bool = False,
    sweep: Path | None = None,
    rehearsed: bool = False,
) -> list[BaseStage]:
    """Make what is missing, and return the whole chain.

    Args:
        about: Provenance that only the caller knows.
        tool, step: Make only this part.
        sweep: The folder of the sweep that the run is part of.
        rehearsed: Its settings have had their trial run already.
    """
    code_version()  # as it is now, whatever is edited while the run goes on
    for line in weights_lines(context):  # first, as the fingerprints need those of the hub
        context.journal.console.say(line)
    chain = build_chain(context)
    stages = select(chain, tool, step) if tool else chain
    todo = [stage for stage in stages if not stage.done and not is_offered(stage)]
    _introduce(context, stages)
    describe_device(context, todo)
    if dry_run:
        _show_plan(context, chain, stages, todo)
        return chain
    (outputs := RunOutputs(context, chain, about)).check()
    check_stages(context, todo)
    barrier()
    if not rehearsed:
        rehearse(context, chain, todo)
    with contextlib.ExitStack() as stack:
        if is_main_process():
            logger = context.journal.logger
            stack.enter_context(context.folder.opened())
            stack.enter_context(logging_to(logger, context.folder.path / 'train.log'))
            context.journal.console.log_to(logger)
            with context.folder.changing() as stored:
                stored['chain'] = [stage.folder.name for stage in chain]  # for `clean`
            logger.info(pformat(dataclasses.asdict(context.settings), sort_dicts=False))
            outputs.adopt()
            reviewer.begin(context)
            outputs.show_progress()
        barrier()
        _run_stages(context, chain, stages, outputs, reviewer, sweep, tool)
    return chain
