"""`refine`: another method's masks or CAMs, through a model's affinities."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import UserError
from ..formats.files import walk
from ..formats.outputs import Outputs
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import add_device_option, add_model_arguments


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_model_arguments(parser)
    parser.add_argument('masks', metavar='MASK_DIR', type=Path, help='holds <image>.png or .npy')
    parser.add_argument('images', metavar='IMAGE_DIR', type=Path)
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument(
        '--threshold', metavar='F', type=float, help="the background's, for CAMs; default: 0.3"
    )
    add_device_option(parser)


def _pairs(masks: Path, images: Path, out: Path) -> dict[Path, tuple[Path, Path]]:
    """For each image: the file to refine, and the one to write."""
    from ..datasets.layouts.index import FileIndex
    from ..datasets.train_masks.images import names_of_file
    from ..formats.images.finding import find_images

    for folder in (folder for folder in (masks, images) if not folder.is_dir()):
        raise UserError(f'There is no folder {folder}.')
    if out.resolve() == masks.resolve():
        raise UserError(f'{out} holds the masks to refine. Give another --out.')
    found = walk(masks, skip=lambda path: path.resolve() == out.resolve())
    if not (files := [path for path in found if path.suffix.lower() in ('.png', '.npy')]):
        raise UserError(f'{masks} holds no .png masks and no .npy maps.')
    own = {path.resolve() for path in files}
    index = FileIndex(images, [p for p in find_images(images)[0] if p.resolve() not in own])
    pairs: dict[Path, tuple[Path, Path]] = {}
    for file in files:
        name = file.relative_to(masks)
        matches = next(filter(None, map(index.find, names_of_file(name.as_posix()))), [])
        if len(matches) != 1:
            which = f'could be of {matches[0]} or {matches[1]}' if matches else 'has no image'
            raise UserError(f'{file} {which} in {images}. Name each file as its image.')
        if (
            first := pairs.setdefault(matches[0], (file, out / name.with_suffix('.png')))[0]
        ) != file:
            raise UserError(f'Both {first} and {file} are of {matches[0]}. Keep one in {masks}.')
    return pairs


def _first_class(files: Sequence[Path]) -> int:
    """What the key 0 stands for in some files of maps, if no threshold says that they are CAMs."""
    import numpy as np

    from ..formats.annotations.cams import read_cams

    has_several = False
    for maps in map(read_cams, files):
        if 0 not in maps:
            return 1
        has_several |= len(maps) > 1
        if len(maps) > 1 and np.allclose(sum(maps.values()), 1, atol=0.01):
            return 0
    if has_several:
        raise UserError(
            f'Every file such as {files[0]} has a map under 0, which could be the background or '
            'the first class. For CAMs, give --threshold. Scores must add up to 1.'
        )
    return 1


def run(args: argparse.Namespace) -> int:
    import_stack()
    import_plugins({'imports': args.imports})
    from ..deploy.loading import load_model
    from ..deploy.many_images import each_image
    from ..formats.annotations.cams import read_cams
    from ..formats.images.reader import opened
    from ..formats.masks import MAX_CLASSES, mask_file, read_mask
    from ..tracking.console import Console

    pairs, outputs = _pairs(args.masks, args.images, args.out), Outputs('refine')
    outputs.check(target for _, target in pairs.values())
    maps = [file for file, _ in pairs.values() if file.suffix.lower() == '.npy']
    if args.threshold is not None and not (maps and 0 <= args.threshold < 1):
        raise UserError('--threshold is for CAMs, and must be at least 0 and below 1.')
    first = _first_class(maps) if args.threshold is None else 1
    options = {} if args.threshold is None else {'threshold': args.threshold}
    model, console = load_model(args.model, args.device, args.weights), Console()

    def read(file: Path) -> Any:
        if file.suffix.lower() == '.npy':
            return {key + first: each for key, each in read_cams(file).items()}
        with opened(file) as picture:
            return read_mask(file, 2 if picture.mode == '1' else MAX_CLASSES)

    def refine(image: Path) -> str | None:
        """Gives the error, if there is one."""
        file, target = pairs[image]
        try:
            outputs.write(target, mask_file(model.refine(image, read(file), **options)))
        except UserError as error:
            return f'error: {error}' if str(file) in str(error) else f'error: {file}: {error}'
        return None

    failures: list[str] = []
    with (
        console.progress('refine', len(pairs)) as advance,
        contextlib.closing(each_image(refine, list(pairs), model.unary.std.device)) as errors,
    ):
        for error in errors:
            failures += filter(None, [error])
            advance(1)
    console.say(f'Wrote {len(pairs) - len(failures):,} of {len(pairs):,} masks to {args.out}')
    for failure in failures:
        print(failure, file=sys.stderr)
    return 2 if failures else 0
