"""`predict`: a palette PNG for each image."""

import argparse
import io
import sys
import tarfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ..errors import UserError
from ..formats.files import atomic
from ..plugins import import_plugins
from .common import add_device_option, import_stack

VOC_FOLDER = 'results/VOC2012/Segmentation/comp6_{}_cls'


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'model',
        metavar='RUN',
        type=Path,
        help='a run folder, a model file, or voc for the shipped model',
    )
    parser.add_argument('inputs', metavar='IMAGE_OR_FOLDER', type=Path, nargs='+')
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument('--overlay', action='store_true', help='also write DIR/overlays/<stem>.jpg')
    parser.add_argument('--ids', metavar='LIST', type=Path, help='only the images in this list')
    parser.add_argument(
        '--voc-archive',
        choices=['val', 'test'],
        help='also write DIR/results.tgz for the VOC server',
    )
    add_device_option(parser)
    parser.add_argument(
        '--import',
        dest='imports',
        nargs='+',
        default=[],
        metavar='MODULE',
        help="modules that register the model's own components",
    )


def _gather(args: argparse.Namespace) -> list[Path]:
    from ..formats.images import find_images
    from ..formats.text import read_ids

    images: dict[Path, Path] = {}
    out = args.out.resolve()
    for path in args.inputs:
        if not path.exists():
            raise UserError(f'There is no image or folder {path}.')
        # An output folder inside an input folder holds our own masks.
        nested = path.resolve() in out.parents
        for image in find_images(path) if path.is_dir() else [path]:
            place = image.parent.resolve() / image.name
            if not (nested and out in place.parents):
                images.setdefault(place, image)
    found = list(images.values())
    if args.ids:
        wanted = set(read_ids(args.ids))
        found = [path for path in found if path.stem in wanted]
        if missing := sorted(wanted - {path.stem for path in found}):
            raise UserError(f'{len(missing)} of {args.ids} have no image, first {missing[0]}.')
    if not found:
        raise UserError(f'There are no images in {", ".join(map(str, args.inputs))}.')
    return found


def _refuse_clashes(images: Sequence[Path], out: Path) -> None:
    stems: dict[str, Path] = {}
    written = out.resolve(), out.resolve() / 'overlays'
    for image in images:
        # Some file systems ignore case and how an accent is encoded.
        first = stems.setdefault(unicodedata.normalize('NFC', image.stem).casefold(), image)
        if first is not image:
            raise UserError(
                f'{first} and {image} would both be written to {out / image.stem}.png. '
                'Rename one, or give each its own --out.'
            )
        if image.resolve().parent in written and image.suffix.lower() == '.png':
            raise UserError(f'The mask of {image} would overwrite an input. Give another --out.')
        if image.resolve().parent == written[1]:
            raise UserError(f'The overlay of {image} would overwrite it. Give another --out.')


def _write_archive(out: Path, split: str, masks: Sequence[Path]) -> None:
    with atomic(out / 'results.tgz') as file, tarfile.open(fileobj=file, mode='w:gz') as archive:
        for mask in masks:
            entry, data = (
                tarfile.TarInfo(f'{VOC_FOLDER.format(split)}/{mask.name}'),
                mask.read_bytes(),
            )
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))


def run(args: argparse.Namespace) -> int:
    images = _gather(args)
    _refuse_clashes(images, args.out)
    import_stack()
    import_plugins({'imports': args.imports})
    from PIL import Image

    from ..formats.images import read_image
    from ..formats.masks import overlay, write_mask
    from ..models.loading import load_model
    from ..tracking.console import Console

    model, console = load_model(args.model, args.device), Console()
    (args.out / 'overlays' if args.overlay else args.out).mkdir(parents=True, exist_ok=True)
    masks, failures = [], []
    found: set[int] = set()
    with console.progress('predict', len(images)) as advance:
        for path in images:
            advance(1)
            try:
                image = read_image(path)
            except UserError as error:
                failures.append(f'error: {error}')
                continue
            labels = model.segment(image)
            masks.append(args.out / f'{path.stem}.png')
            write_mask(masks[-1], labels)
            found.update(i for i, area in enumerate(Image.fromarray(labels).histogram()) if area)
            if args.overlay:
                with atomic(args.out / 'overlays' / f'{path.stem}.jpg') as file:
                    Image.fromarray(overlay(image, labels)).save(file, 'JPEG', quality=90)
    console.say(f'Wrote {len(masks)} of {len(images)} masks to {args.out}')
    if found:
        names = model.dataset_meta['classes']
        console.say('Their values: ' + ', '.join(f'{i} {names[i]}' for i in sorted(found)))
    if failures:
        print(*failures, sep='\n', file=sys.stderr)
        return 2
    if args.voc_archive:
        _write_archive(args.out, args.voc_archive, masks)
        console.say(f'Archive: {args.out / "results.tgz"}')
    return 0
