"""`check-data`: what a run would see."""

import argparse
from pathlib import Path

from ..formats.files import json_text
from ..formats.outputs import Outputs
from ..runtime.stack import import_stack
from .common import add_config_options, overrides_of


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('config', help='a config file, or the name of a shipped one')
    add_config_options(parser)
    parser.add_argument('--json', metavar='FILE', type=Path, help='also write the report here')


def run(args: argparse.Namespace) -> None:
    (outputs := Outputs('check-data')).check([args.json])
    import_stack()
    from ..datasets.advice import deciding_question, likely_kind
    from ..datasets.check import tag_counts
    from ..engine.config.loading import load_settings
    from ..engine.data import data_of
    from ..formats.stored.results import OWN_DATA, supervision_of
    from ..tracking.console import Console

    data, console = data_of(load_settings(args.config, overrides_of(args))), Console()
    report, tags = data.summary(), tag_counts(data)
    report['splits']['train']['tags'] = tags
    console.say(report['name'])
    if data.dataset.description:
        console.say(f'Read as: {data.dataset.description}.')
    splits = report['splits'].items()
    console.table(
        ['split', 'name', 'images', 'masks'],
        [[role, s['name'], f'{s["images"]:,}', f'{s["masks"]:,}'] for role, s in splits],
    )
    rows = [[str(i), name, f'{n:,}'] for i, (name, n) in enumerate(tags.items(), 1)]
    console.table(['number', 'class', 'training images'], rows)
    if masks := report.get('train_masks'):
        console.say(f'A run would learn from {supervision_of(masks, "", {})}.')
    for warning in data.warnings:
        console.say(f'Warning: {warning}')
    kind, reason = likely_kind(data.splits['train'].samples) or (None, None)
    if kind:
        console.say(f'These look like {kind}, as {reason}. The config for that is folder_{kind}.')
    elif data.dataset.family == OWN_DATA:
        report['question'] = deciding_question(data.splits['train'].samples)
        console.say(f'The tags cannot tell which config suits these. {report["question"]}')
    report |= {'suggested_kind': kind, 'read_as': data.dataset.description}
    found = {'classes': data.dataset.classes, 'problems': data.problems, 'warnings': data.warnings}
    if args.json:
        outputs.write(args.json, json_text({'format': 1, **report, **found}))
    data.raise_problems(most=len(data.problems))
    console.say('No problems.')
