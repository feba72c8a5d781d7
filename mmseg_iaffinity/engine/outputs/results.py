"""Writes `results.json`, with the config in a form that can be shared."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmengine.dist import get_world_size
from mmseg.registry import MODELS, TRANSFORMS

from ...errors import UserError
from ...formats.files import write_json
from ...formats.stored.results import RESULTS_FORMAT
from ...runtime import provenance
from ...runtime.devices import device_name
from ..context import Context
from ..networks import NETWORKS, OWN_WEIGHTS
from ..records import record_of
from ..rules import METHOD, RULES
from ..stage import BaseStage
from ..stages.energy import Energy
from ..stages.export import Export
from ..stages.scoring import Score


def shareable_config(context: Context) -> dict[str, Any]:
    """The config with each component's record in its place. A part that is unused may not build,
    and then stays as it was written."""
    config, networks = dataclasses.asdict(context.settings), context.networks
    for name in NETWORKS:
        with contextlib.suppress(UserError):
            section, source = networks.section(name), networks.weights_source(name)
            config[name] |= {'model': record_of(section.model, MODELS), 'weights': section.weights}
            if 'pipeline' in config[name]:
                config[name]['pipeline'] = [
                    record_of(step, TRANSFORMS) for step in section.pipeline
                ]
            if config['pretrained'].get(section.weights) == OWN_WEIGHTS:
                config['pretrained'][section.weights] = source
            if source and '://' not in source:  # its path is hidden, and says nothing anyway
                config[name]['weights_hash'] = networks.weights_record(name)
    for name in RULES:
        with contextlib.suppress(UserError):
            config[name] = context.rules.record(name)
    method = dict(context.rules.record(METHOD))
    config['em'] |= {'method': method.pop('type')} | ({'method_settings': method} if method else {})
    if config['train_masks'] is None:
        del config['train_masks'], config['from_masks']
    for name in 'test', 'seeds_supervision', 'tuned_on', 'accept_unedited':
        if name == 'test' or not config[name]:
            del config[name]
    config |= {'test': test} if (test := context.at_test.stated()) else {}
    return provenance.scrub(config)


def metrics_of(chain: Sequence[BaseStage]) -> list[dict[str, Any]]:
    return [row for s in chain if isinstance(s, Score) and s.done for row in s.metrics]


def warnings_of(context: Context, chain: Sequence[BaseStage]) -> list[str]:
    """All that the run's reviewer has found."""
    known = context.folder.state.get('warnings', {})
    return [text for stage in chain if stage.done for text in known.get(stage.folder.name, [])]


def write_results(
    context: Context,
    chain: Sequence[BaseStage],
    about: dict[str, Any],
    folder: Path,
    seeds_alone: bool,
) -> None:
    """`about` holds the config's name and the command, and a sweep's name for the variant.

    Args:
        seeds_alone: The command asked for the seeds and no more, and has made them.
    """
    done = [stage for stage in chain if stage.done]
    keys = 'name', 'fingerprint', 'seconds', 'images', 'commit', 'dirty'
    machine = 'processes', 'device', 'threads', 'arithmetic'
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
            'aligned': context.networks.aligned,
            'data': context.data.summary(),
            'hardware': provenance.hardware(gpus),
            'packages': provenance.package_versions(),
            'config': shareable_config(context),
            'stages': [{key: s.record.get(key) for key in (*keys, *machine)} for s in done],
        },
        'model': next((s.final.name for s in done if isinstance(s, Export)), None),
        'metrics': metrics_of(done),
        'warnings': warnings_of(context, chain),
        'energy': [stage.record['energy'] for stage in done if isinstance(stage, Energy)],
    }
    if seeds_alone and not any(stage.step for stage in done):
        results['seeds_alone'] = True
    write_json(folder / 'results.json', results)
