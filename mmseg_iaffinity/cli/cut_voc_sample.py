"""`cut-voc-sample`: the data of the committed results, from the official downloads."""

import argparse
import shutil
from pathlib import Path

from ..errors import UserError
from ..resources import BENCHMARKS

LISTS = BENCHMARKS / 'voc_sample'
QUALITY = 65  # the sample's tag-only images were saved again at this JPEG quality


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        'sources',
        metavar='VOCDEVKIT',
        type=Path,
        nargs='+',
        help='holds VOC2007, with its trainval and test archives unpacked, and perhaps VOC2012',
    )
    parser.add_argument('--out', metavar='DIR', type=Path, required=True, help='a new folder')


def _find(sources: list[Path], folder: str, name: str, suffix: str) -> Path:
    """Id 2007_000032 is 000032 in VOC 2007. VOC 2012 has masks for more of the images."""
    for year, stem in ('VOC2007', name.removeprefix('2007_')), ('VOC2012', name):
        for source in sources:
            for root in source, source / year, source / 'VOCdevkit' / year:
                if (path := root / folder / f'{stem}{suffix}').is_file():
                    return path
    remedy = 'VOC 2012 trainval' if suffix == '.png' else 'both VOC 2007 trainval and test'
    raise UserError(f'There is no {folder} file for {name} in {sources[0]}. Unpack {remedy} there.')


def run(args: argparse.Namespace) -> None:
    from PIL import Image

    from ..formats.images.reader import read_image
    from ..formats.text import read_ids

    if args.out.exists() and (args.out.is_file() or any(args.out.iterdir())):
        raise UserError(f'{args.out} is not empty. Give a new folder as --out.')
    ids = {name: read_ids(LISTS / f'{name}.txt') for name in ('train', 'train_aug', 'val')}
    masked, every = {*ids['train'], *ids['val']}, sorted({*ids['train_aug'], *ids['val']})
    parts = (
        ('JPEGImages', '.jpg', every),
        ('Annotations', '.xml', every),
        ('SegmentationClass', '.png', sorted(masked)),
    )
    files = {
        args.out / folder / f'{name}{suffix}': _find(args.sources, folder, name, suffix)
        for folder, suffix, names in parts
        for name in names
    }
    for target, source in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix == '.jpg' and target.stem not in masked:
            Image.fromarray(read_image(source)).save(target, quality=QUALITY)
        else:
            shutil.copyfile(source, target)
    shutil.copytree(LISTS, args.out / 'ImageSets/Segmentation')
    print(f'Wrote {len(every):,} images to {args.out}. Give that folder as --data-root.')
