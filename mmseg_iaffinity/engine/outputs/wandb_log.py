"""Keeps the history of a chain's W&B run whole, however often the run is resumed."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence

from mmengine.dist import is_main_process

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
    splits = context.data.splits.items() if context.settings.wandb.pictures else ()
    hashes = {role: dict(zip((s.id for s in each.samples), each.hashes)) for role, each in splits}
    return data_artifact(context.data.summary(), context.classes, hashes)


def _results(context: Context) -> Bundle:
    return results_artifact(context.folder.path)


def _model(context: Context) -> Bundle | None:
    if not (path := context.folder.path / 'model.pth').exists():
        return None
    model, name = load_checkpoint(path), _results(context).name.replace('results', 'model')
    return Bundle(name, 'model', {f'model{SUFFIX}': packed(model['meta'], model['state_dict'])})


def _start(context: Context, chain: Sequence[BaseStage], wanted: Sequence[str]) -> list[str]:
    """Start logging if anything is `wanted`, and return what the W&B run has already.

    Each place that a chain is sent to gets a run of its own, with the whole history.
    """
    settings, state, tracker = context.settings.wandb, context.folder.state, context.journal.tracker
    config = {**shareable_config(context), 'data': context.data.summary(), **code_version()}
    config['supervision'] = context.supervision
    tags = [*settings.tags, *[context.supervision[:64]] * (context.supervision != 'tags')]
    options = dict(name=settings.name, group=settings.group, tags=tags, config=config)
    upload = sum(stage.size() for stage in chain[-1:] if settings.log_model)
    ids, sent = state.setdefault('wandb_ids', {}), state.setdefault('wandb', {})
    for mode in tracker.modes(bool(settings.online), settings.project, settings.entity):
        key = digest([[s.fingerprint for s in chain], mode, tracker.place, settings.pictures])
        # Online, only the server knows whether the run has been deleted.
        if mode == 'offline' and set(wanted) <= set(sent.get(ids.get(key), ())):
            return []
        if tracker.start(mode, options, ids.get(key), upload):
            break
    if not tracker.is_logging:
        return []
    parts = ['settings', 'class names', 'curves', 'scores']
    parts += ['sample images with their masks', "the images' names"] * bool(settings.pictures)
    parts += ['the model'] * settings.log_model
    hint = '' if settings.online else ' Your own data goes online only with wandb.online=True.'
    context.journal.console.say(f'The log holds {", ".join(parts)}.{hint}')
    tracker.shows_pictures = bool(settings.pictures)
    tracker.follows_kill, state['wandb_open'] = state.get('wandb_open', False), True
    ids[key] = tracker.run.id
    context.folder.save()
    return sent.setdefault(ids[key], [])


@contextlib.contextmanager
def tracked(
    context: Context, chain: Sequence[BaseStage], stages: Sequence[BaseStage]
) -> Iterator[Callable[[BaseStage], None]]:
    """Yields a function that reports one of `stages`, once it is done, unless W&B has it.

    The artifact of the data goes first, and those of a finished chain last.

    `run.json` lists a stage as sent only when wandb has had time to store it. After a kill, a few
    values may therefore be sent twice, but none is lost.
    """
    settings, tracker = context.settings.wandb, context.journal.tracker
    stored: list[str] = []
    sent: dict[str, threading.Timer] = {}

    def settle(*names: str) -> None:
        # A full disk is for the stages to report.
        with contextlib.suppress(OSError), context.folder.changing():
            stored.extend([name for name in names if name not in stored])

    def report(stage: BaseStage) -> None:
        if tracker.is_logging and stage.name not in (*stored, *sent):
            stage.report()
            if tracker.is_logging:
                sent[stage.name] = threading.Timer(SETTLE_SECONDS, settle, [stage.name])
                sent[stage.name].start()

    if not (settings.enabled and is_main_process()):
        yield report
        return
    outputs = {'results': _results} | ({'packed model': _model} if settings.log_model else {})
    wanted = [stage.name for stage in stages] + list(outputs) * all(s.done for s in chain)
    failed, logged = True, list[str]()
    try:
        stored = _start(context, chain, wanted)
        if tracker.is_logging and 'data' not in stored and tracker.artifact(_data(context), True):
            logged.append('data')
        for stage in chain:  # those of an earlier tool too, if it was killed
            if stage.done:
                report(stage)
        yield report
        for name, bundle_of in outputs.items() if all(s.done for s in chain) else ():
            bundle = bundle_of(context) if tracker.is_logging and name not in stored else None
            logged += [name] * bool(bundle and tracker.artifact(bundle))
        failed = False
    finally:
        for timer in sent.values():
            timer.cancel()
        has_arrived = tracker.finish(failed)
        context.folder.state['wandb_open'] = False
        settle(*sent, *logged * has_arrived)
