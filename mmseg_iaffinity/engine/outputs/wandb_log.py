"""Keeps the history of a chain's W&B run whole, however often the run is resumed."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence

from mmengine.dist import is_main_process

from ...compat.fingerprints import RELEASES
from ...formats.files import digest
from ...formats.stored.packed import SUFFIX, packed
from ...formats.stored.weights import load_checkpoint
from ...runtime.provenance import code_version
from ...tracking.artifacts import Bundle, data_artifact, results_artifact
from ...tracking.wandb_run import SETTLE_SECONDS
from ..context import Context
from ..stage import BaseStage
from .results import shareable_config


def _data(context: Context) -> Bundle:
    splits = context.data.splits.items()
    hashes = {role: dict(zip((s.id for s in each.samples), each.hashes)) for role, each in splits}
    return data_artifact(context.data.summary(), context.classes, hashes)


def _results(context: Context) -> Bundle:
    return results_artifact(context.folder.path)


def _model(context: Context) -> Bundle | None:
    if not (path := context.folder.path / 'model.pth').exists():
        return None
    model, name = load_checkpoint(path), _results(context).name.replace('results', 'model')
    return Bundle(name, 'model', {f'model{SUFFIX}': packed(model['meta'], model['state_dict'])})


@contextlib.contextmanager
def tracked(
    context: Context, chain: Sequence[BaseStage], stages: Sequence[BaseStage]
) -> Iterator[Callable[[BaseStage], None]]:
    """Yields a function that reports one of `stages`, once it is done, unless W&B has it.

    The artifact of the data goes first, and those of a finished chain last.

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

    outputs = {'results': _results} | ({'packed model': _model} if settings.log_model else {})
    wanted = [stage.name for stage in stages] + list(outputs) * all(s.done for s in chain)
    if not (settings.enabled and is_main_process()) or all(name in stored for name in wanted):
        yield lambda stage: None
        return
    options = dataclasses.asdict(settings)
    del options['enabled'], options['log_model']
    config = {**shareable_config(context), 'data': context.data.summary(), **code_version()}
    config['supervision'] = context.supervision
    options['tags'] = [
        *options['tags'],
        *[context.supervision[:64]] * (context.supervision != 'tags'),
    ]
    tracker.options = {**options, 'id': run_id, 'config': config}
    tracker.follows_kill, state['wandb_open'] = state.get('wandb_open', False), True
    context.folder.save()
    failed, logged = True, list[str]()
    try:
        tracker.start()
        if tracker.options and 'data' not in stored and tracker.artifact(_data(context), used=True):
            logged.append('data')
        for stage in chain:  # those of an earlier tool too, if it was killed
            if stage.done:
                report(stage)
        yield report
        for name, bundle_of in outputs.items() if all(s.done for s in chain) else ():
            bundle = bundle_of(context) if tracker.options and name not in stored else None
            logged += [name] * bool(bundle and tracker.artifact(bundle))
        failed = False
    finally:
        for timer in sent.values():
            timer.cancel()
        tracker.finish(failed)
        state['wandb_open'] = False
        settle(*sent, *logged)
