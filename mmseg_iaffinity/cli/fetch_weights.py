"""`fetch-weights`: fill the caches, for a machine that has no network."""

import argparse

from ..runtime.stack import import_stack
from .common import add_cfg_options, parse_options


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('config', nargs='+', help='config files, or the names of shipped ones')
    add_cfg_options(parser)


def run(args: argparse.Namespace) -> None:
    import_stack()
    import torch
    from huggingface_hub.constants import HF_HUB_CACHE

    from ..engine.config.loading import load_settings
    from ..engine.networks import Networks
    from ..runtime.provenance import scrub
    from ..tracking.console import file_size

    sizes: dict[str, int] = {}
    for config in args.config:
        settings = load_settings(config, parse_options(args.cfg_options))
        sizes |= Networks(settings, 2, torch.device('cpu')).fetch()  # any number of classes will do
    for source, size in sizes.items():
        print(f'{scrub(source)}: {file_size(size)}')
    print(f'Downloads are kept in {HF_HUB_CACHE} and {torch.hub.get_dir()}.')
