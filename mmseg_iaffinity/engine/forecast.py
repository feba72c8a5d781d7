"""What can be said before a run starts: the weights, disk and time that it will need."""

import shutil
import time
from collections.abc import Sequence
from typing import Any

import torch
from mmengine.dist import get_world_size

from ..errors import UserError
from ..ops.spatial_propagation import why_no_kernel
from ..runtime.provenance import scrub
from ..tracking.console import duration
from .context import Context
from .stage import BaseStage
from .stages.labelling import Labels
from .stages.training import Train


def check_stages(context: Context, todo: Sequence[BaseStage]) -> None:
    sizes: dict[Any, int] = {}
    needed = 0
    for stage in todo:
        kind = stage.network if isinstance(stage, Train) else stage.name
        if kind not in sizes:
            sizes[kind] = stage.check()
        written = sum(path.stat().st_size for path in stage.draft.glob('*.bin'))
        needed += max(0, sizes[kind] - written)
    path = context.folder.path.absolute()
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
    if needed > free:
        raise UserError(
            f'The run needs about {needed / 1e9:.2f} GB, and {context.folder.path} has '
            f'{free / 1e9:.2f} GB free. Make room, or give another --work-dir.'
        )
    if needed > 1e8:
        context.journal.console.say(f'It will write about {needed / 1e9:.1f} GB.')


def describe_weights(context: Context) -> None:
    for source, (host, cached) in context.networks.remote_weights().items():
        state = 'in the cache, from' if cached else 'to be downloaded from'
        context.journal.console.say(f'Weights: {scrub(source)}, {state} {host}')


def describe_device(context: Context, todo: Sequence[BaseStage]) -> None:
    """Say what will make the run slower than it could be."""
    say, device, world = context.journal.console.say, context.device, get_world_size()
    trained = [stage for stage in todo if isinstance(stage, Train)]
    batches = {stage.network: stage.section.batch_size for stage in trained}
    if todo and context.settings.amp and not context.amp:
        say('Warning: this CPU has no bfloat16, so the run computes in float32 despite amp=True.')
    if device.type != 'cpu':
        say(f'Device: {context.runs_on}')
    elif trained and not context.settings.features:
        _estimate_time(context, todo)
    scans = 'pairwise' in batches or any(getattr(stage, 'pairwise', None) for stage in todo)
    if scans and (reason := why_no_kernel(device)):
        say(f'Warning: the pairwise stages will use a far slower torch loop, as {reason}.')
    for network, size in batches.items():
        if size < world:
            say(
                f'{network}.batch_size is {size}, so {world - size} of the {world} processes add '
                'nothing to its training.'
            )


def _estimate_time(context: Context, todo: Sequence[BaseStage]) -> None:
    """Time the unary on two crops, and scale that to all the images to be seen."""
    network, side = context.networks.build('unary').eval(), 161
    inputs = torch.zeros(2, side, side, 3, dtype=torch.uint8).permute(0, 3, 1, 2)
    passes: list[float] = []
    # The first pass warms up, and a short one is easily held up by other work.
    while len(passes) < 2 or (len(passes) < 8 and sum(passes) < 1):
        start = time.perf_counter()
        with torch.autocast('cpu', enabled=context.amp):
            total = network.predict(inputs).sum()
        total.backward()
        passes.append(time.perf_counter() - start)
    seconds_a_pixel = min(passes) / (len(inputs) * side**2)
    split, pixels = context.data.splits['train'], 0.0
    whole = min(sum(h * w for h, w in split.sizes) / len(split.samples), context.view.max_side**2)
    whole = context.view.size[0] * context.view.size[1] if context.view.size else whole
    for stage in todo:
        if isinstance(stage, Train):
            crops = [step['crop_size'] for step in stage.section.pipeline if 'crop_size' in step]
            each = torch.tensor(crops[0]).expand(2).prod().item() if crops else whole
            pixels += stage.schedule['iterations'] * stage.section.batch_size * each
        elif isinstance(stage, Labels):  # at a third of the cost of training
            pixels += len(stage.indices) * whole / 3
    seconds = pixels * seconds_a_pixel
    advice = ' Configs that cache their `features` take minutes.' * (seconds > 3 * 3600)
    context.journal.console.say(
        f'On this CPU the run will take roughly {duration(seconds)}.{advice}'
    )
