"""`predict`: a palette PNG for each image."""

import argparse
import contextlib
import io
import os
import sys
import tarfile
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import UserError, summed
from ..formats.files import digest
from ..formats.outputs import Outputs
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import (
    add_coco_option,
    add_device_option,
    add_model_arguments,
    check_coco_options,
    check_output_file,
)

VOC_FOLDER = 'results/VOC2012/Segmentation/comp6_{}_cls'


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_model_arguments(parser)
    parser.add_argument('inputs', metavar='IMAGE_OR_FOLDER', type=Path, nargs='+')
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument('--overlay', action='store_true', help='also write DIR/overlays/<stem>.jpg')
    parser.add_argument('--grey', action='store_true', help='write class numbers with no palette')
    parser.add_argument('--ids', metavar='LIST', type=Path, help='only the images in this list')
    parser.add_argument(
        '--voc-archive',
        choices=['val', 'test'],
        help='also write DIR/results.tgz for the VOC server',
    )
    parser.add_argument(
        '--tile',
        metavar='N',
        type=int,
        help='work in overlapping windows of N pixels, or with 0 shrink each image whole',
    )
    parser.add_argument('--keep-folders', action='store_true', help="mirror the input's folders")
    parser.add_argument('--bands', metavar='N', type=int, nargs='+', help="default: the model's")
    parser.add_argument(
        '--window', metavar='V', type=float, nargs=2, help='the deep values of black and white'
    )
    add_coco_option(parser)
    parser.add_argument(
        '--scales', metavar='F', type=float, nargs='+', help='average these multiples of the view'
    )
    for flag, text in ('--flip', 'average with the mirror image'), ('--crf', 'add a dense CRF'):
        parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
    parser.add_argument('--areas', metavar='FILE', type=Path, help="write each class's area as CSV")
    parser.add_argument(
        '--summary',
        metavar='FILE',
        type=Path,
        help="write each image's confidence and doubt as CSV",
    )
    add_device_option(parser)
    parser.add_argument('--exact', action='store_true', help='encode in float32 on any device')


def _gather(args: argparse.Namespace) -> list[Path]:
    from ..formats.images.finding import find_images
    from ..formats.text import read_ids

    images: dict[Path, Path] = {}
    out, unread = args.out.resolve(), []
    for path in args.inputs:
        files, said = find_images(path)
        unread += said
        for image in files:
            place = image.parent.resolve() / image.name
            # An output folder inside an input folder holds masks, even if they were edited.
            if not (path.resolve() in out.parents and out in place.parents):
                images.setdefault(place, image)
    found = list(images.values())
    if args.ids:
        wanted = set(read_ids(args.ids, {path.stem for path in found}))
        found = [path for path in found if path.stem in wanted]
        if missing := sorted(wanted - {path.stem for path in found}):
            raise UserError(f'{len(missing)} of {args.ids} have no image, first {missing[0]}.')
    if not found:
        places = ', '.join(map(str, args.inputs))
        raise UserError(' '.join([f'There are no images in {places}.', *unread]))
    for text in unread:
        print(f'Warning: {text}')
    return found


def _names(images: Sequence[Path], inputs: Sequence[Path]) -> dict[Path, Path]:
    """Each image's path from the folder that the inputs have in common."""
    from ..formats.images.finding import expand

    paths = (path for given in inputs for path in expand(given))
    base = os.path.commonpath([os.path.abspath(p if p.is_dir() else p.parent) for p in paths])
    return {image: Path(os.path.abspath(image)).relative_to(base) for image in images}


def _targets(stems: Mapping[Path, str], out: Path, overlays: bool) -> list[Path]:
    """Each image's own files. `stems` has their names, from `out` and without a suffix."""
    from ..formats.images.georeferencing import place_of

    def key(path: Path) -> str:
        # Some file systems ignore case and how an accent is encoded.
        return unicodedata.normalize('NFC', str(path.resolve())).casefold()

    inputs, written, targets = set(map(key, stems)), dict[str, Path](), []
    for image, stem in stems.items():
        files = [mask := out / f'{stem}.png', *[out / 'overlays' / f'{stem}.jpg'] * overlays]
        if (first := written.setdefault(key(mask), image)) is not image:
            remedy = 'Rename one' if first.parent == image.parent else 'Add --keep-folders'
            raise UserError(
                f'{first} and {image} would both be written to {mask}. '
                f'{remedy}, or give each its own --out.'
            )
        maps = [out / f'{stem}.tif', out / f'{stem}.tif.aux.xml']
        with contextlib.suppress(UserError):  # it is said when the image's turn comes
            files += maps if any(map(Path.exists, maps)) and place_of(image) else []
        if inputs.intersection(map(key, files)):
            raise UserError(f'An output for {image} would overwrite an input. Give another --out.')
        targets += files
    return targets


def _archive(split: str, masks: Sequence[Path]) -> bytes:
    from ..datasets.voc import OFFICIAL

    if digest(sorted(mask.stem for mask in masks)) != OFFICIAL[split][1]:
        print(
            f"Warning: the server takes only the {OFFICIAL[split][0]:,} images of VOC's official "
            f'{split} list, and these are others. Give that list with --ids.'
        )
    with tarfile.open(fileobj=(file := io.BytesIO()), mode='w:gz') as archive:
        for mask in masks:
            entry = tarfile.TarInfo(f'{VOC_FOLDER.format(split)}/{mask.name}')
            entry.size = len(data := mask.read_bytes())
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()


def run(args: argparse.Namespace) -> int:
    check_coco_options(args)
    check_output_file(args.areas, '--areas', '.csv')
    check_output_file(args.summary, '--summary', '.csv')
    if args.summary and args.areas and args.summary.resolve() == args.areas.resolve():
        raise UserError('--summary and --areas name one file. Give each its own.')
    if args.voc_archive and (args.keep_folders or args.grey):
        raise UserError('The VOC server takes neither --keep-folders nor --grey.')
    names = _names(_gather(args), args.inputs)
    stems = {
        image: str(name.with_suffix('')) if args.keep_folders else name.stem
        for image, name in names.items()
    }
    outputs = Outputs('predict', 'Move it, or give another --out.')
    archive = args.out / 'results.tgz' if args.voc_archive else None
    outputs.check([*_targets(stems, args.out, args.overlay), archive])
    outputs.check([args.coco, args.areas, args.summary])
    import_stack()
    import_plugins({'imports': args.imports})
    from PIL import Image

    from ..deploy.loading import load_model
    from ..deploy.many_images import each_image
    from ..formats.annotations.exports import AreaTable, CocoMasks, summary_text
    from ..formats.images.bit_depth import Pixels
    from ..formats.images.georeferencing import geotiff_files, place_of
    from ..formats.images.reader import read_picture
    from ..formats.masks import PALETTE, UNKNOWN, class_areas, mask_file, overlay
    from ..formats.stored.results import EXPORTED
    from ..tracking.console import Console

    model, console = load_model(args.model, args.device, args.weights, args.exact), Console()
    at_test = model.at_test.but(scales=args.scales, flip=args.flip, crf=args.crf)
    classes = model.dataset_meta['classes']
    tables: dict[Any, Any] = {
        args.coco: CocoMasks(classes, args.polygons),
        args.areas: AreaTable(classes),
    }
    tables.pop(None, None)
    args.out.mkdir(parents=True, exist_ok=True)
    pixels = Pixels(args.window or model.pixels.window, args.bands or model.pixels.bands)
    notes: list[str] = []
    doubts = dict[Path, tuple[float, bool | None]]()  # its mean confidence, and if it is unfamiliar
    masks, failures, found = [], list[str](), set[int]()

    def segment(path: Path) -> tuple[Path, Any, Sequence[str]]:
        """Writes an image's own files. Gives its labels and notes, or None and the error."""
        try:
            picture, place = read_picture(path, pixels), place_of(path)
            tile, said = model.choose_tile(picture, path, args.tile)
        except UserError as error:
            return path, None, [f'error: {error}']
        labels, sure, unfamiliar = model.label(picture, tile, at_test, bool(args.summary))
        known = labels.size - class_areas(labels)[UNKNOWN]
        doubts[path] = 0 if sure is None else sure.sum(dtype=float) / max(known, 1), unfamiliar
        image, said = picture.rgb, picture.notes + said
        del picture, sure
        outputs.write(args.out / f'{stems[path]}.png', mask_file(labels, args.grey))
        if (args.model / 'run.json').is_file():
            # So that the run knows this mask if it comes back saved again, without its seal.
            with contextlib.suppress(OSError):
                outputs.record(args.model / EXPORTED / path.stem, digest(labels.tobytes()))
        for suffix, content in geotiff_files(labels, PALETTE, place).items() if place else ():
            outputs.write(args.out / f'{stems[path]}{suffix}', content)
        if args.overlay:
            image = overlay(image, labels)
            Image.fromarray(image).save(file := io.BytesIO(), 'JPEG', quality=90)
            outputs.write(args.out / 'overlays' / f'{stems[path]}.jpg', file.getvalue())
        return path, labels, said

    with (
        console.progress('predict', len(names)) as advance,
        contextlib.closing(each_image(segment, list(names), model.unary.std.device)) as results,
    ):
        for path, labels, said in results:
            advance(1)
            if labels is None:
                failures += said
                continue
            notes += said
            masks.append(args.out / f'{stems[path]}.png')
            found.update(i for i, area in enumerate(class_areas(labels)) if area)
            for table in tables.values():
                table.add(names[path].as_posix(), labels)
            del labels  # before the next is read, as it may be very large
    console.say(f'Wrote {len(masks)} of {len(names)} masks to {args.out}')
    for path, table in tables.items():
        outputs.write(path, table.text())
        console.say(f'Wrote {path}')
    if args.summary:
        rows = ((name.as_posix(), *doubts[path]) for path, name in names.items() if path in doubts)
        outputs.write(args.summary, summary_text(rows))
        console.say(f'Wrote {args.summary}')
    if flagged := [path for path in names if path in doubts and doubts[path][1]]:
        console.say(
            f'Warning: {len(flagged):,} of {len(masks):,} images are unfamiliar, first '
            f'{flagged[0]}: they are unlike all the training images, so do not trust their masks. '
            f'{args.summary or "--summary FILE.csv"} lists them.'
        )
    elif model.familiar and masks:
        console.say(f'0 of {len(masks):,} images are flagged as unfamiliar.')
    if found:
        meanings = (f'{i} {classes[i] if i < len(classes) else "no data"}' for i in sorted(found))
        console.say(f'Their values: {", ".join(meanings)}')
    for note in summed(notes):
        console.say(f'Warning: {note}')
    if failures:
        print(*failures, sep='\n', file=sys.stderr)
        return 2
    if archive:
        outputs.write(archive, _archive(args.voc_archive, masks))
        console.say(f'Archive: {archive}')
    return 0
