"""Keeps the history of a chain's W&B run whole, however often the run is resumed."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence

from mmengine.dist import is_main_process

from ...compat.fingerprints import RELEASES
from ...formats.files import digest
from ...runtime.provenance import code_version
from ...tracking.wandb_run import SETTLE_SECONDS
from ..context import Context
from ..stage import BaseStage
from .results import shareable_config


@contextlib.contextmanager
def tracked(
    context: Context, chain: Sequence[BaseStage], stages: Sequence[BaseStage]
) -> Iterator[Callable[[BaseStage], None]]:
    """Yields a function that reports one of `stages`, once it is done, unless W&B has it.

    `run.json` lists a stage as sent only when wandb has had time to store it. After a kill, a few
    values may therefore be sent twice, but none is lost.
    """
    settings, state, tracker = context.settings.wandb, context.folder.state, context.journal.tracker
    forms = [[stage.former[release] for stage in chain] for release in RELEASES]
    ids = [digest([state['id'], form]) for form in (*forms, [s.fingerprint for s in chain])]
    run_id = next((known for known in ids if known in state.get('wandb', {})), ids[-1])
    stored: list[str] = state.setdefault('wandb', {}).setdefault(run_id, [])
    sent: dict[str, threading.Timer] = {}

    def settle(*names: str) -> None:
        # A full disk is for the stages to report.
        with contextlib.suppress(OSError), context.folder.changing():
            stored.extend([name for name in names if name not in stored])

    def report(stage: BaseStage) -> None:
        if tracker.options and stage.name not in (*stored, *sent):
            stage.report()
            if tracker.options:
                sent[stage.name] = threading.Timer(SETTLE_SECONDS, settle, [stage.name])
                sent[stage.name].start()

    if not (settings.enabled and is_main_process()) or all(s.name in stored for s in stages):
        yield lambda stage: None
        return
    options = {k: v for k, v in dataclasses.asdict(settings).items() if k != 'enabled'}
    config = {**shareable_config(context), 'data': context.data.summary(), **code_version()}
    config['supervision'] = context.supervision
    options['tags'] = [*options['tags'], *[context.supervision] * bool(context.data.plain)]
    tracker.options = {**options, 'id': run_id, 'config': config}
    tracker.follows_kill, state['wandb_open'] = state.get('wandb_open', False), True
    context.folder.save()
    failed = True
    try:
        tracker.start()
        for stage in chain:  # those of an earlier tool too, if it was killed
            if stage.done:
                report(stage)
        yield report
        failed = False
    finally:
        for timer in sent.values():
            timer.cancel()
        tracker.finish(failed)
        state['wandb_open'] = False
        settle(*sent)
