"""`predict`: a palette PNG for each image."""

import argparse
import contextlib
import io
import math
import os
import sys
import tarfile
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import UserError, summed
from ..formats.files import atomic, walk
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
FAR_LARGER = 3  # times the side of the training images
USUAL_SIDE = 448  # for a model that does not record that


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_model_arguments(parser)
    parser.add_argument('inputs', metavar='IMAGE_OR_FOLDER', type=Path, nargs='+')
    parser.add_argument('--out', metavar='DIR', type=Path, required=True)
    parser.add_argument('--overlay', action='store_true', help='also write DIR/overlays/<stem>.jpg')
    parser.add_argument('--ids', metavar='LIST', type=Path, help='only the images in this list')
    parser.add_argument(
        '--voc-archive',
        choices=['val', 'test'],
        help='also write DIR/results.tgz for the VOC server',
    )
    parser.add_argument(
        '--tile', metavar='N', type=int, help='work in overlapping windows of N pixels'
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
    from ..formats.images.reader import SUFFIXES
    from ..formats.text import read_ids
    from ..formats.unread import passed_over

    images: dict[Path, Path] = {}
    out, unread = args.out.resolve(), []
    for path in args.inputs:
        if not path.exists():
            raise UserError(f'There is no image or folder {path}.')
        # An output folder inside an input folder holds our own masks.
        nested = path.resolve() in out.parents
        files = list(walk(path)) if path.is_dir() else [path]
        unread += (said := passed_over(files))
        if said and not path.is_dir():
            raise UserError(said[0])
        for image in (f for f in files if f.suffix.lower() in SUFFIXES or not path.is_dir()):
            place = image.parent.resolve() / image.name
            if not (nested and out in place.parents):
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
    base = os.path.commonpath([os.path.abspath(p if p.is_dir() else p.parent) for p in inputs])
    return {image: Path(os.path.abspath(image)).relative_to(base) for image in images}


def _refuse_clashes(stems: Mapping[Path, str], out: Path, overlays: bool) -> None:
    """`stems` has each image's output, from `out` and without a suffix."""
    from ..formats.images.georeferencing import place_of

    def key(path: Path) -> str:
        # Some file systems ignore case and how an accent is encoded.
        return unicodedata.normalize('NFC', str(path)).casefold()

    inputs, written = {key(image.resolve()) for image in stems}, dict[str, Path]()
    for image, stem in stems.items():
        mask, overlay = out / f'{stem}.png', out / 'overlays' / f'{stem}.jpg'
        if (first := written.setdefault(key(mask), image)) is not image:
            remedy = 'Rename one' if first.parent == image.parent else 'Add --keep-folders'
            raise UserError(
                f'{first} and {image} would both be written to {mask}. '
                f'{remedy}, or give each its own --out.'
            )
        if key(mask.resolve()) in inputs:
            raise UserError(f'The mask of {image} would overwrite an input. Give another --out.')
        if key((out / f'{stem}.tif').resolve()) in inputs and place_of(image):
            raise UserError(f'The map of {image} would overwrite an input. Give another --out.')
        if overlays and key(overlay.resolve()) in inputs:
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


def _hint(large: Sequence[Path], side: int) -> str:
    return (
        f'{len(large):,} image(s) are far larger than the training images, first {large[0]}, and '
        f'were shrunk whole. If they show more, and not the same in more detail, add --tile {side}.'
    )


def run(args: argparse.Namespace) -> int:
    check_coco_options(args)
    check_output_file(args.areas, '--areas', '.csv')
    check_output_file(args.summary, '--summary', '.csv')
    if args.summary and args.areas and args.summary.resolve() == args.areas.resolve():
        raise UserError('--summary and --areas name one file. Give each its own.')
    if args.keep_folders and args.voc_archive:
        raise UserError('The VOC server takes no folders, so drop --keep-folders.')
    names = _names(_gather(args), args.inputs)
    stems = {
        image: str(name.with_suffix('')) if args.keep_folders else name.stem
        for image, name in names.items()
    }
    _refuse_clashes(stems, args.out, args.overlay)
    import_stack()
    import_plugins({'imports': args.imports})
    import numpy as np
    from PIL import Image

    from ..deploy.loading import load_model
    from ..deploy.many_images import each_image
    from ..formats.annotations.exports import AreaTable, CocoMasks, write_summary
    from ..formats.images.bit_depth import Pixels
    from ..formats.images.georeferencing import place_of, write_geotiff
    from ..formats.images.reader import read_picture
    from ..formats.masks import PALETTE, UNKNOWN, class_areas, overlay, write_mask
    from ..tracking.console import Console

    model, console = load_model(args.model, args.device, args.weights, args.exact), Console()
    at_test = model.at_test.but(scales=args.scales, flip=args.flip, crf=args.crf)
    classes, side = model.dataset_meta['classes'], model.training_side or USUAL_SIDE
    tables: dict[Any, Any] = {
        args.coco: CocoMasks(classes, args.polygons),
        args.areas: AreaTable(classes),
    }
    tables.pop(None, None)
    for folder in args.out, *(path.parent for path in tables):
        folder.mkdir(parents=True, exist_ok=True)
    pixels = Pixels(args.window or model.pixels.window, args.bands or model.pixels.bands)
    notes: list[str] = []
    doubts: dict[
        Path, tuple[float, bool | None]
    ] = {}  # its mean confidence, and if it is unfamiliar
    masks, failures, large, found = [], list[str](), [], set[int]()

    def segment(path: Path) -> tuple[Path, Any, Sequence[str]]:
        """Writes an image's own files. Gives its labels and notes, or None and the error."""
        try:
            picture, place = read_picture(path, pixels), place_of(path)
        except UserError as error:
            return path, None, [f'error: {error}']
        sure = np.zeros(picture.rgb.shape[:2], np.float16) if args.summary else None
        labels, unfamiliar = model.labels_and_doubt(picture, args.tile, at_test, sure)
        known = labels.size - class_areas(labels)[UNKNOWN]
        doubts[path] = 0 if sure is None else sure.sum(dtype=float) / max(known, 1), unfamiliar
        image, said = picture.rgb, picture.notes
        del picture, sure
        (mask := args.out / f'{stems[path]}.png').parent.mkdir(parents=True, exist_ok=True)
        write_mask(mask, labels)
        if place:
            write_geotiff(args.out / f'{stems[path]}.tif', labels, PALETTE, place)
        if args.overlay:
            target = args.out / 'overlays' / f'{stems[path]}.jpg'
            target.parent.mkdir(parents=True, exist_ok=True)
            image = overlay(image, labels)
            with atomic(target) as file:
                Image.fromarray(image).save(file, 'JPEG', quality=90)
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
            large += [path] * (not args.tile and math.sqrt(labels.size) > FAR_LARGER * side)
            for table in tables.values():
                table.add(names[path].as_posix(), labels)
            del labels  # before the next is read, as it may be very large
    console.say(f'Wrote {len(masks)} of {len(names)} masks to {args.out}')
    for path, table in tables.items():
        table.write(path)
        console.say(f'Wrote {path}')
    if args.summary:
        write_summary(
            args.summary, ((n.as_posix(), *doubts[p]) for p, n in names.items() if p in doubts)
        )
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
    if large:
        console.say(_hint(large, side))
    if failures:
        print(*failures, sep='\n', file=sys.stderr)
        return 2
    if args.voc_archive:
        _write_archive(args.out, args.voc_archive, masks)
        console.say(f'Archive: {args.out / "results.tgz"}')
    return 0
