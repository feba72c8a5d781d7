"""What several commands share."""

import argparse
import contextlib
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import UserError

if TYPE_CHECKING:
    from ..datasets import TaggedDataset
    from ..reporting.collection import Collection
    from ..tracking.wandb_run import WandbRun

# The settings that hold names, which may look like numbers.
NAMES = re.compile(
    r'(dataset\.(data_root|name|labels|classes|tag_column|ignore|no_class|train|val|tags|sbd_root)'
    r'|wandb\.(project|entity|group|name|tags)|pretrained\.\w+|\w+\.weights'
    r'|work_dir|seeds_from|train_masks|tuned_on)='
)


def add_config_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--data-root', metavar='DIR', help="the data set's folder")
    add_train_masks_option(parser)
    add_cfg_options(parser)


def add_train_masks_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--train-masks',
        metavar='PATH',
        nargs='+',
        action=_Paths,
        help="also learn from these folders of masks, or labelling tools' exports; the last wins",
    )


class _Paths(argparse.Action):
    """In `--train-masks PATH CONFIG` it takes the config too, which `give_back_config` undoes."""

    def __call__(
        self, parser: Any, args: argparse.Namespace, values: Any, flag: Any = None
    ) -> None:
        args.train_masks = [*(args.train_masks or ()), *values]
        (positional,) = (action for action in parser._actions if not action.option_strings)
        if len(values) > 1:
            positional.required, args.spare = False, (positional.dest, len(args.train_masks) - 1)


def give_back_config(args: argparse.Namespace) -> None:
    if (spare := getattr(args, 'spare', None)) and getattr(args, spare[0]) is None:
        setattr(args, spare[0], word := args.train_masks.pop(spare[1]))
        del args.words[args.words.index(word, args.words.index('--train-masks') + 2)]
        args.words.insert(2, word)


def add_device_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--device', help='such as cpu or cuda:1; default: a GPU if one works')


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        'model',
        metavar='RUN',
        type=Path,
        help='a run folder, a model file, or a shipped model such as voc-objects',
    )
    parser.add_argument(
        '--weights', metavar='PATH', help='a local copy of the backbone that the model names'
    )
    add_import_option(parser)


def add_import_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--import',
        dest='imports',
        nargs='+',
        default=[],
        metavar='MODULE',
        help='modules that register its own components',
    )


def add_coco_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--coco', metavar='FILE', type=Path, help='also write the masks as COCO JSON'
    )
    parser.add_argument('--polygons', action='store_true', help='in --coco, in place of RLE')


def check_coco_options(args: argparse.Namespace) -> None:
    check_output_file(args.coco, '--coco', '.json')
    if args.polygons and not args.coco and not getattr(args, 'to_correct', None):
        raise UserError('--polygons is for the COCO file. Add --coco FILE.json.')


def check_output_file(path: Path | None, flag: str, suffix: str) -> None:
    """Before the work, and so that a slip cannot overwrite an image or a model."""
    if path and (path.is_dir() or path.suffix.lower() != suffix):
        raise UserError(f'{flag} must name a file that ends in {suffix}, not {path}.')


def add_cfg_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--cfg-options',
        nargs='+',
        action='extend',
        default=[],
        metavar='K=V',
        help='change settings, as in em.steps=2',
    )


def _restored(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_restored, value))
    return value.replace('\0', ' ').replace('\1', '') if isinstance(value, str) else value


def _whole_pairs(words: Sequence[str]) -> Iterator[str]:
    """A shell cuts a list at its spaces, unless it is in quotes."""
    pair = ''
    for word in words:
        pair = f'{pair} {word}' if pair else word
        is_list = pair.partition('=')[2].startswith(('[', '('))
        if not is_list or sum(map(pair.count, '[(')) <= sum(map(pair.count, '])')):
            yield pair
            pair = ''
    yield from filter(None, [pair])


def parse_options(words: Sequence[str]) -> dict[str, Any]:
    from mmengine.config import DictAction

    options: dict[str, Any] = {}
    for pair in _whole_pairs(words):
        found = argparse.Namespace()
        # mmengine drops every space. Those inside a name or a path must stay, so hide them.
        hidden = re.sub(r'(?<=[^\s,=(\[]) +(?=[^\s,=)\]])', lambda m: '\0' * len(m[0]), pair)
        if NAMES.match(pair):  # and it would read the name 2023_01 or 007 as a number
            hidden = re.sub(r'(?i)(?<=[=\[(,])(?=\s*([\d.+-]|nan|inf))', '\1', hidden)
        try:
            DictAction([], 'options')(argparse.ArgumentParser(), found, [hidden])
        except (ValueError, AssertionError):
            raise UserError(f'--cfg-options takes KEY=VALUE, not {pair!r}.') from None
        options |= {_restored(k): _restored(v) for k, v in found.options.items()}
    return options


def overrides_of(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the command line changes."""
    names = 'work_dir', 'seed', 'schedule_scale', 'train_masks'
    flags = {
        'dataset.data_root': getattr(args, 'data_root', None),
        **{name: getattr(args, name, None) for name in names},
    }
    if len(flags['train_masks'] or ()) == 1:
        flags['train_masks'] = args.train_masks[0]
    return parse_options(args.cfg_options) | {k: v for k, v in flags.items() if v is not None}


def add_dataset_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--data-root', metavar='DIR', type=Path, required=True)
    parser.add_argument('--config', help='whose `dataset` settings to use; default: told from DIR')
    add_cfg_options(parser)


def dataset_of(args: argparse.Namespace, whole: bool = False) -> 'TaggedDataset':
    from ..datasets.detect import open_dataset
    from ..engine.config.loading import load_settings
    from ..engine.config.settings import setting

    options = parse_options(args.cfg_options)
    if args.config:
        from ..engine.data import build_dataset

        root = {'dataset.data_root': str(args.data_root)}
        return build_dataset(load_settings(args.config, options, root).dataset)
    for key in (key for key in options if not key.startswith('dataset.')):
        raise UserError(f'Without --config, --cfg-options takes only dataset settings, not {key}.')
    with setting('dataset'):
        settings = {key.removeprefix('dataset.'): value for key, value in options.items()}
        return open_dataset(args.data_root, args.split, whole, **settings)


def add_results_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        'runs',
        metavar='RUN_OR_SWEEP',
        nargs='*',
        help='folders, or wandb://ENTITY/PROJECT[/GROUP]; shown beside the shipped results',
    )
    parser.add_argument('--only-mine', action='store_true', help='leave out the shipped results')


@contextlib.contextmanager
def collected_results(args: argparse.Namespace) -> Iterator['Collection']:
    """Those from W&B lie in a temporary folder meanwhile."""
    from ..reporting.collection import collect
    from ..tracking.artifacts import ADDRESS, fetch_results

    if args.only_mine and not args.runs:
        raise UserError('--only-mine leaves nothing. Name your runs or sweeps.')
    with tempfile.TemporaryDirectory() as folder:
        paths, artifacts = [], []
        for number, name in enumerate(args.runs):
            is_remote = name.startswith(ADDRESS)
            paths.append(Path(folder, str(number)) if is_remote else Path(name).expanduser())
            artifacts += fetch_results(name, paths[-1]) if is_remote else []
        found = collect(paths, shipped=not args.only_mine)
        found.artifacts = artifacts
        for name, reason in found.incomplete:
            print(f'Warning: {name} is incomplete: {reason}', file=sys.stderr)
        yield found


def add_wandb_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--wandb',
        action=argparse.BooleanOptionalAction,
        help='log it to W&B; default: when all the runs that you name logged there',
    )
    parser.add_argument('--wandb-project', metavar='NAME', help='default: that of the runs')


def started_wandb(args: argparse.Namespace, home: Any, folder: Path, name: str) -> 'WandbRun':
    """`home` is the entity and project of the runs, if they have one."""
    from ..tracking.console import Console
    from ..tracking.wandb_run import WandbRun

    tracker, (entity, project) = WandbRun(Console(), folder), home or (None, None)
    modes = tracker.modes(True, args.wandb_project or project, entity)
    if any(tracker.start(mode, dict(name=name, job_type=name)) for mode in modes):
        tracker.console.say(f'W&B gets the {name}.')
    return tracker
