"""What a run shows at the top of its folder: results, counts, samples and the model."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

from mmengine.dist import get_world_size
from mmseg.registry import MODELS, TRANSFORMS

from ..errors import UserError
from ..evaluation.scores import by_stage
from ..formats.files import write_json
from ..formats.results import RESULTS_FORMAT, counts_key, energy_key, write_counts
from ..runtime import provenance
from ..runtime.devices import device_name
from ..tracking.console import score_cell
from .checkup import warnings_of
from .context import Context
from .folder import publish
from .networks import NETWORKS, OWN_WEIGHTS
from .records import Record
from .rules import METHOD, RULES
from .stage import BaseStage
from .stages.energy import Energy
from .stages.export import Export, write_mmseg_config
from .stages.scoring import Samples, Score


def shareable_config(context: Context) -> dict[str, Any]:
    """The config with each component's record in its place. A part that is unused may not build,
    and then stays as it was written."""
    config, networks = dataclasses.asdict(context.settings), context.networks
    for name in NETWORKS:
        with contextlib.suppress(UserError):
            section, source = networks.section(name), networks.weights_source(name)
            config[name] |= {'model': Record(section.model, MODELS), 'weights': section.weights}
            if 'pipeline' in config[name]:
                config[name]['pipeline'] = [Record(step, TRANSFORMS) for step in section.pipeline]
            if config['pretrained'].get(section.weights) == OWN_WEIGHTS:
                config['pretrained'][section.weights] = source
            if source and '://' not in source:  # its path is hidden, and says nothing anyway
                config[name]['weights_hash'] = str(networks.weights_record(name))
    for name in RULES:
        with contextlib.suppress(UserError):
            config[name] = context.rules.record(name)
    method = dict(context.rules.record(METHOD))
    config['em'] |= {'method': method.pop('type')} | ({'method_settings': method} if method else {})
    if config['train_masks'] is None:
        del config['train_masks'], config['from_masks']
    return provenance.scrub(config)


def metrics_of(chain: Sequence[BaseStage]) -> list[dict[str, Any]]:
    return [row for s in chain if isinstance(s, Score) and s.done for row in s.metrics]


def write_results(context: Context, chain: Sequence[BaseStage], about: dict[str, Any]) -> None:
    """`about` holds the config's name and the command, and a sweep's name for the variant."""
    done = [stage for stage in chain if stage.done]
    keys = 'name', 'fingerprint', 'seconds', 'images', 'commit', 'dirty'
    machine = 'processes', 'device', 'threads'
    on_cpu = context.device.type == 'cpu'
    gpus = [] if on_cpu else [device_name(context.device)] * get_world_size()
    results = {
        'format': RESULTS_FORMAT,
        'complete': len(done) == len(chain),
        'name': context.settings.wandb.name,
        'classes': context.classes,
        'supervision': context.supervision,
        'provenance': {
            **about,
            **provenance.code_version(),
            'seed': context.settings.seed,
            'data': context.data.summary(),
            'hardware': provenance.hardware(gpus),
            'packages': provenance.package_versions(),
            'config': shareable_config(context),
            'stages': [{key: s.record.get(key) for key in (*keys, *machine)} for s in done],
        },
        'metrics': metrics_of(done),
        'warnings': warnings_of(context, chain),
        'energy': [stage.record['energy'] for stage in done if isinstance(stage, Energy)],
    }
    write_json(context.folder.path / 'results.json', results)


def publish_outputs(context: Context, chain: Sequence[BaseStage]) -> None:
    """Make the top of the folder show this chain, and nothing of an older one."""
    root, done = context.folder.path, [stage for stage in chain if stage.done]
    counts = {
        counts_key(row): stage.counts(row['split'])
        for stage in done
        if isinstance(stage, Score)
        for row in stage.record['metrics']
    }
    counts |= {energy_key(s.step): s.terms() for s in done if isinstance(s, Energy)}
    write_counts(root / 'counts.npz', counts)
    pictured = [stage for stage in done if isinstance(stage, Score | Samples)]
    pictures = {path.name: path for stage in pictured for path in stage.folder.glob('*.png')}
    (root / 'samples').mkdir(exist_ok=True)
    for pattern in 'step*-[0-9].png', 'image-[0-9].png', 'truth-[0-9].png':
        for path in (root / 'samples').glob(pattern):
            path.unlink()
    for name, path in pictures.items():
        publish(path, root / 'samples' / name)
    if len(done) < len(chain):  # they would tell of an older chain
        for name in 'report.html', 'review.json', 'overview.png':
            (root / name).unlink(missing_ok=True)
    if export := next((stage for stage in done if isinstance(stage, Export)), None):
        publish(export.folder / 'model.pth', root / 'model.pth')
        write_mmseg_config(export, root / 'model.py')
    else:
        for name in 'model.pth', 'model.py':  # an older chain's stays among the stages
            (root / name).unlink(missing_ok=True)


def print_scores(context: Context, rows: Sequence[dict[str, Any]]) -> None:
    columns = {
        'train mIoU': ('train', 'miou'),
        'no background': ('train', 'foreground_miou'),
        'precision': ('train', 'precision'),
        'recall': ('train', 'recall'),
        'objects %': ('train', 'object_share'),
        'val mIoU': ('val', 'miou'),
        'no background ': ('val', 'foreground_miou'),
    }
    found = by_stage(rows, list(columns.values()))
    lines = [[str(step), stage, *map(score_cell, scores)] for step, stage, scores in found]
    if lines:
        context.journal.console.table(['step', 'stage', *map(str.strip, columns)], lines)


def print_classes(context: Context, rows: Sequence[dict[str, Any]]) -> None:
    """The IoU of each class, at the last stage that has a score."""
    last = {row['split']: row['class_iou'] for row in rows}
    lines = [
        [name, *map(score_cell, scores)]
        for name, *scores in zip(context.classes, *last.values())
        if any(score is not None for score in scores)
    ]
    if lines:
        context.journal.console.table(['class', *(f'{split} IoU' for split in last)], lines)


def print_summary(context: Context, chain: Sequence[BaseStage]) -> None:
    """The scores of a finished run, the warnings that an earlier process gave, and its files."""
    root, rows, console = context.folder.path, metrics_of(chain), context.journal.console
    name = context.data.summary()['name']
    name += f', from {context.supervision}' * bool(context.data.plain)
    console.say(f'\nScores on {name}' if rows else 'No masks, so no IoU. See the report.')
    print_scores(context, rows)
    print_classes(context, rows)
    warnings = [f'Warning: {text}' for text in warnings_of(context, chain)]
    if said := len(console.warned.intersection(warnings)):
        console.say(f'The stages gave {said} warning(s) above. The report lists them too.')
    for warning in warnings:
        console.say(warning)
    console.say(f'Results: {root / "results.json"}')
    if (root / 'model.pth').exists():
        console.say(f'Model:   {root / "model.pth"}')
