"""What can be said before a run starts: the weights, disk and time that it will need."""

import math
import shutil
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import torch
from mmengine.dist import get_world_size

from ..errors import UserError
from ..formats.stored.weights import locate_pretrained
from ..ops.spatial_propagation import why_no_kernel
from ..runtime.provenance import scrub
from ..tracking.console import duration, file_size
from .context import Context
from .stage import BaseStage
from .stages.areas import KeptAreas
from .stages.energy import Energy
from .stages.labelling import Labels
from .stages.preparation import Features
from .stages.scoring import Score
from .stages.training import Train
from .training.batches import crop_size

# The batch on which a backbone is timed: a GPU needs more work to show its pace.
CPU_PROBE, GPU_PROBE = (1, 129, 129, 3), (8, 321, 321, 3)
FEW = 100  # images seen in training


def disk_needed(todo: Sequence[BaseStage]) -> int:
    """The bytes that the stages have yet to write."""
    return sum(
        max(0, stage.size() - sum(path.stat().st_size for path in stage.draft.glob('*.bin')))
        for stage in todo
    )


def free_space(folder: Path) -> int:
    path = folder.absolute()
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def check_stages(context: Context, todo: Sequence[BaseStage]) -> None:
    kinds = {stage.network if isinstance(stage, Train) else stage.name: stage for stage in todo}
    for stage in kinds.values():
        stage.check()
    needed, free = disk_needed(todo), free_space(context.folder.path)
    if needed > free:
        raise UserError(
            f'The run needs about {file_size(needed)}, and {context.folder.path} has '
            f'{file_size(free)} free. Make room, or give another --work-dir.'
        )
    if needed > 1e8:
        context.journal.console.say(f'It will write about {file_size(needed)}.')


def weights_lines(context: Context) -> Iterator[str]:
    for source, (host, cached) in context.networks.remote_weights().items():
        if cached:
            size = file_size(locate_pretrained(source).stat().st_size)
            yield f'Weights: {scrub(source)}, {size} in the cache, from {host}'
        else:
            yield f'Weights: {scrub(source)}, to be downloaded from {host}'


def describe_device(context: Context, todo: Sequence[BaseStage]) -> None:
    """Say how long the run will take, and what will make it slower than it could be."""
    say, device, world = context.journal.console.say, context.device, get_world_size()
    batches = {s.network: s.section.batch_size for s in todo if isinstance(s, Train)}
    if todo and context.settings.amp and not context.amp:
        say('Warning: this CPU has no bfloat16, so the run computes in float32 despite amp=True.')
    if device.type != 'cpu':
        say(f'Device: {context.runs_on}')
    # On a CPU, timing the backbones would be a good part of a short run.
    is_short = device.type == 'cpu' and sum(s.images for s in todo if isinstance(s, Train)) < FEW
    if batches and not is_short and (seconds := seconds_needed(context, todo)):
        is_cpu = device.type == 'cpu'
        work = 'encoding the images' if context.settings.features else 'the run'
        advice = ' Configs that cache their `features` take minutes.' * (is_cpu and seconds > 1e4)
        place = 'CPU' if is_cpu else 'GPU'
        say(f'On this {place} {work} will take roughly {duration(seconds)}.{advice}')
    scans = 'pairwise' in batches or any(getattr(stage, 'pairwise', None) for stage in todo)
    if scans and (reason := why_no_kernel(device)):
        say(f'Warning: the pairwise stages will use a far slower torch loop, as {reason}.')
    for network, size in batches.items():
        if size < world:
            say(
                f'{network}.batch_size is {size}, so {world - size} of the {world} processes add '
                'nothing to its training.'
            )


def describe_training(context: Context, todo: Sequence[BaseStage]) -> None:
    """A table of what each network will see, in each of its trainings."""
    trainings: dict[str, list[Train]] = {}
    for stage in todo:
        if isinstance(stage, Train):
            trainings.setdefault(stage.network, []).append(stage)
    rows = []
    for network, (first, *others) in trainings.items():
        pool = len(first.subset or context.data.splits['train'].samples)
        crop = crop_size(first.section.pipeline)
        counts = 1 + len(others), first.schedule['iterations'], first.section.batch_size
        rows.append(
            [
                network,
                *(f'{count:,}' for count in (*counts, first.images, pool)),
                f'{first.images / pool:.1f}',
                f'{crop[0]} x {crop[1]}' if crop else 'whole',
            ]
        )
    header = 'network', 'trainings', 'iterations', 'batch', 'images seen', 'among', 'epochs', 'crop'
    if rows:
        context.journal.console.table(header, rows)


def _networks_of(stage: BaseStage) -> list[str]:
    return [each.network for each in stage.inputs.values() if isinstance(each, Train | KeptAreas)]


def _passes(stage: BaseStage, whole: float) -> Iterator[tuple[str, float, bool]]:
    """Each network that a stage runs, the pixels that it sees, and whether it learns.

    Args:
        whole: The pixels of an image that is not cropped.
    """
    if isinstance(stage, Features):
        yield 'features', whole * len(stage.context.data.splits[stage.role].samples), False
    elif stage.context.settings.features:
        return
    elif isinstance(stage, Train):
        pixels = stage.images * math.prod(crop_size(stage.section.pipeline) or [round(whole)])
        yield stage.network, pixels, True
        yield from [(stage.unary.network, pixels, False)] if stage.unary else []
    elif isinstance(stage, Labels | Score | Energy | KeptAreas):
        source = stage.labels if isinstance(stage, Score) else getattr(stage, 'refined', stage)
        rule = getattr(source, 'rule', None)
        views = sum(scale**2 for scale in getattr(rule, 'scales', [1]))
        views *= 2 if getattr(rule, 'flip', False) else 1
        yield from ((name, stage.images * views * whole, False) for name in _networks_of(source))


def _pace(context: Context, name: str, learns: bool) -> float:
    """The seconds that a network's backbone takes for a pixel."""
    device, network = context.device, context.networks.build(name).to(context.device).eval()
    shape = GPU_PROBE if device.type == 'cuda' else CPU_PROBE
    images = torch.zeros(shape, dtype=torch.uint8).to(device).permute(0, 3, 1, 2)
    run = network.predict if name == 'features' else network.extract_feat
    times = []
    for _ in range(5 if device.type == 'cuda' else 2):  # the first warms up
        start = time.perf_counter()
        with torch.set_grad_enabled(learns):
            with torch.autocast(device.type) if context.amp else nullcontext():
                total = run(images)[-1].float().sum()
            if total.requires_grad:
                total.backward()
        total.item()  # waits for a GPU
        times.append(time.perf_counter() - start)
    return min(times) / math.prod(shape[:3])


def seconds_needed(context: Context, todo: Sequence[BaseStage]) -> float:
    """The time that the backbones will take, which is most of a run's.

    It is 0 where features are cached on a CPU, as the first progress bar soon tells.
    """
    if context.settings.features and context.device.type == 'cpu':
        return 0
    sizes, networks = context.data.splits['train'].sizes, context.networks
    whole = statistics.fmean(math.prod(context.view.size_of(size)) for size in sizes)

    def seconds(name: str, pixels: float, learns: bool) -> float:
        question = ['pace', networks.model_config(name).get('backbone'), learns, context.amp]
        return pixels * networks.once(question, lambda: _pace(context, name, learns))

    passes = (each for stage in todo for each in _passes(stage, whole))
    return sum(seconds(*each) for each in passes) / get_world_size()
