"""`print-config`: a config with all its bases and overrides, as one file."""

import argparse
import contextlib
import dataclasses
import sys
from pprint import pformat

from ..runtime.stack import import_stack
from .common import add_cfg_options, parse_options


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('config', help='a config file, or the name of a shipped one such as demo')
    add_cfg_options(parser)


def run(args: argparse.Namespace) -> None:
    with contextlib.redirect_stdout(sys.stderr):  # the output is a file, so it holds no messages
        import_stack()
        from ..engine.config.loading import read_settings

        settings = read_settings(args.config, parse_options(args.cfg_options))
    for name, value in dataclasses.asdict(settings).items():
        start = f'{name} = '
        text = pformat(value, width=100 - len(start), compact=True, sort_dicts=False)
        # mmengine would take two braces in a text for a variable.
        print(start + text.replace('{{', r'{\x7b').replace('\n', '\n' + ' ' * len(start)))
