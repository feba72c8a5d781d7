"""The `iaffinity` command. A command's module imports nothing heavy until it runs."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..errors import TrainingError, UserError, explained_os_errors
from ..runtime.cores import share_the_machine
from .common import give_back_config

# Name: module, and what it does.
COMMANDS = {
    'train-em': ('train', 'Make seeds and run the whole EM loop. Running it again resumes.'),
    'make-seeds': ('train', 'Train the classifier and make the seeds (step 0).'),
    'train-unary': ('train', "Train one step's unary network and label the images with it."),
    'mine-regions': ('train', "Train one step's confidence network and mine regions."),
    'train-pairwise': ('train', "Train one step's pairwise network."),
    'propagate': ('train', "Refine one step's labels with its pairwise network."),
    'predict': ('predict', 'Segment images with a finished run.'),
    'refine': ('refine', "Refine anyone's masks or CAMs with a model's affinities."),
    'pack-model': ('pack_model', "Write a run's model as one small safetensors file."),
    'export-onnx': ('export_onnx', "Write a run's model as one ONNX graph."),
    'evaluate': ('evaluate', "Score a folder of anyone's masks."),
    'export-labels': ('export_labels', "Write a run's pseudo-labels as an mmseg data set."),
    'sweep': ('sweep', 'Run a suite: its variants times its random seeds.'),
    'make-tables': ('make_tables', "Write the paper's tables, the claims and the leaderboards."),
    'make-figure': ('make_figure', 'Draw images beside their masks, as a figure for a paper.'),
    'report': ('report', 'Write one HTML page with tables, claims and figures.'),
    'compare': ('compare', 'Show how two runs differ, in settings and in scores.'),
    'reproduce': ('reproduce', 'Run a result again, and say whether its scores come out.'),
    'cut-voc-sample': ('cut_voc_sample', 'Make the VOC sample from VOC downloads.'),
    'fetch-weights': ('fetch_weights', "Download a config's weights, for a node with no network."),
    'print-config': ('print_config', 'Print a config with its bases and overrides, as one file.'),
    'clean': ('clean', 'Delete the stages that the latest command of a run does not use.'),
    'check-data': ('check_data', 'Show what a run would see of the data, and every problem.'),
}


def _fail(message: object, status: int) -> int:
    print(f'error: {message}', file=sys.stderr)
    return status


def _at_home(value: object) -> object:
    """A shell leaves the ~ of `--out=~/masks` as it is."""
    if isinstance(value, list):
        return list(map(_at_home, value))
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake, 1 for a failure."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog='iaffinity', description='Semantic segmentation from image tags alone.'
    )
    parser.add_argument('--version', action='version', version=__version__)
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')
    for name, (module_name, summary) in COMMANDS.items():
        module = importlib.import_module(f'{__name__}.{module_name}')
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command, name)
        command.set_defaults(run=module.run, words=['iaffinity', *words])
    args = parser.parse_args(words)
    give_back_config(args)
    vars(args).update({name: _at_home(value) for name, value in vars(args).items()})
    if hasattr(sys.stdout, 'reconfigure'):
        sys.stdout.reconfigure(errors='backslashreplace')  # file names need not be valid text
    share_the_machine()
    try:
        with explained_os_errors():
            return args.run(args) or 0
    except UserError as error:
        return _fail(error, 2)
    except TrainingError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        print('\nInterrupted. The same command goes on from here.', file=sys.stderr)
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
