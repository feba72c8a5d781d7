"""Finds what people drew in a folder of masks, or in a labelling tool's export."""

import contextlib
import functools
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import UserError, listing, suggestion
from ...formats.annotations.coco import CocoImage, draw_polygons, read_instances
from ...formats.annotations.exports import is_unchanged_export
from ...formats.annotations.labelme import read_shapes
from ...formats.annotations.yolo import read_labels
from ...formats.files import walk
from ...formats.images.reader import SUFFIXES
from ...formats.masks import UNKNOWN
from ...formats.names import class_key, is_ignored, is_no_class
from ...formats.text import read_text
from ..base import Sample, TaggedDataset
from ..layouts import coco, sidecars, yolo
from ..layouts.survey import MASK_ENDING, Survey

MOST_UNPACKED = 4_000_000_000
AS_COCO = 'Export your work as COCO.'


@dataclass
class Drawing:
    """
    Args:
        names: What its image may be called, the likeliest first.
        read: Gives the mask (H, W), from its image and that image's size.
    """

    origin: str
    names: Sequence[str]
    read: Callable[[Sample, tuple[int, int]], np.ndarray]
    has_shapes: bool = True


class _Reader:
    """`root` holds the files, and `shown` is what messages call it."""

    def __init__(
        self, root: Path, shown: Path, dataset: TaggedDataset, warn: Callable[[str], None]
    ) -> None:
        self.root, self.shown, self.dataset, self.warn = root, shown, dataset, warn
        self.numbers = {class_key(name): n for n, name in enumerate(dataset.classes)}

    def _origin(self, path: Path) -> str:
        return str(self.shown / path.relative_to(self.root))

    def _names(self, path: Path) -> list[str]:
        name = path.relative_to(self.root).with_suffix('').as_posix()
        return [name, MASK_ENDING.sub('', name)]

    def _number(self, name: str, origin: str) -> int:
        if (key := class_key(name)) in self.numbers:
            return self.numbers[key]
        if is_no_class(name):
            return UNKNOWN if is_ignored(name) else 0
        hint = suggestion(name, self.dataset.classes[1:])
        raise UserError(f'{origin} has the class {name!r}, which the data set lacks. {hint}')

    def _outlined(self, origin: str, shapes: list, size: tuple[int, int]) -> np.ndarray:
        if any(points is None for _, points in shapes):
            raise UserError(f'{origin} has a box, line or point, which is no outline. Remove it.')
        return draw_polygons(size, [(self._number(name, origin), at) for name, at in shapes])

    def mask(self, path: Path) -> Drawing:
        def read(sample: Sample, size: tuple[int, int]) -> np.ndarray:
            return self.dataset.read_mask_file(path, sample.tags)

        return Drawing(self._origin(path), self._names(path), read)

    def coco(self, path: Path) -> Iterator[Drawing]:
        classes, images = read_instances(path, self.numbers, drawn=True)
        if boxes := sum(image.boxes for image in images):
            if not any(image.tags for image in images):
                raise UserError(f'{self._origin(path)} has only boxes. Draw polygons or masks.')
            self.warn(f'{self._origin(path)} has {boxes:,} box(es) beside its outlines, unused.')

        def read(image: CocoImage, origin: str, _: Sample, size: tuple[int, int]) -> np.ndarray:
            table = np.arange(UNKNOWN + 1, dtype=np.uint8)
            for tag in image.tags:
                table[tag] = self._number(classes[tag], origin)
            try:
                return table[image.mask(size)]
            except Exception as error:  # pycocotools raises bare Exceptions
                raise UserError(f'{origin} has a broken shape ({error}).') from None

        for image in images:
            origin, name = f'{image.file_name} in {self._origin(path)}', image.file_name
            names = name, name.rpartition('.')[0].replace('\\', '/') or name
            draw = functools.partial(read, image, origin)
            yield Drawing(origin, names, draw, image.shapes != '[]')

    def labelme(self, path: Path) -> Drawing:
        origin, shapes = self._origin(path), read_shapes(path, flags=False)
        return Drawing(
            origin,
            self._names(path),
            lambda _, size: self._outlined(origin, shapes, size),
            bool(shapes),
        )

    def yolo(self, path: Path, names: dict[int, str]) -> Drawing:
        origin, labels = self._origin(path), read_labels(path)

        def read(_: Sample, size: tuple[int, int]) -> np.ndarray:
            shapes = [(names.get(n, str(n)), yolo.polygon(points, size)) for n, points in labels]
            return self._outlined(origin, shapes, size)

        return Drawing(origin, self._names(path), read, bool(labels))

    def _yolo_files(self, files: Sequence[Path]) -> Iterator[Drawing]:
        if not (names := yolo.names_of(Survey(self.root, ()), None)[1]):
            raise UserError(
                f'{self.shown} has YOLO labels, but no data.yaml or classes.txt to name their '
                'classes. Add one.'
            )
        return (self.yolo(path, names) for path in files)

    def _mask_files(self, masks: Sequence[Path], files: Sequence[Path]) -> Iterator[Drawing]:
        for path in files:
            if path.name == 'labelmap.txt':
                raise UserError(f'{self._origin(path)} gives colours of its own. {AS_COCO}')
            if path.name == 'classes.txt':
                listed = [class_key(n) for n in read_text(path).split('\n') if n.strip()]
                if [n for n in listed if n != 'background'] != list(self.numbers)[1:]:
                    raise UserError(
                        f'{self._origin(path)} numbers the classes otherwise than the data set, '
                        f'which has {listing(self.dataset.classes[1:])}.'
                    )
        return map(self.mask, masks)

    def drawings(self, files: Sequence[Path]) -> list[Drawing]:
        def inside(path: Path, *folders: str) -> bool:
            return any(part.lower() in folders for part in path.relative_to(self.root).parts[:-1])

        exports = [p for p in files if coco.is_coco(p) and not coco.is_companion(p)]
        shapes = [p for p in files if p.suffix.lower() == '.json' and sidecars.is_shapes(p)]
        texts = [p for p in files if p.suffix.lower() == '.txt' and p.name not in yolo.NAME_FILES]
        labels = [p for p in texts if inside(p, 'labels')] or list(filter(yolo.has_labels, texts))
        pictures = [p for p in files if p.suffix.lower() in SUFFIXES]
        masks = [p for p in pictures if inside(p, 'masks')]
        if not (masks or exports or shapes or labels):  # beside an export, pictures are its images
            masks = [p for p in pictures if not inside(p, 'images', 'jpegimages')]
        exports = [p for p in exports if not (masks and is_unchanged_export(p))]
        if len(kinds := [each[0] for each in (masks, exports, shapes, labels) if each]) > 1:
            first, second = map(self._origin, kinds[:2])
            raise UserError(
                f'{self.shown} holds both {first} and {second}. Give --train-masks the folder or '
                'the file that has your work.'
            )
        found = [drawing for path in exports for drawing in self.coco(path)]
        found += map(self.labelme, shapes)
        found += self._yolo_files(labels) if labels else []
        found += self._mask_files(masks, files) if masks else []
        if not found:
            raise UserError(
                f'{self.shown} holds no masks, and no COCO, LabelMe or YOLO export (--train-masks).'
                + f' {AS_COCO}' * any(path.suffix.lower() in ('.json', '.xml') for path in files)
            )
        return found


def _unpack(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
                raise UserError(f'{path} unpacks to over 4 GB. Unpack it, and give the folder.')
            archive.extractall(folder)  # this keeps every name inside the folder
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError, EOFError) as error:
        raise UserError(f'{path} is not a readable zip file ({error}).') from None


@contextlib.contextmanager
def drawings_in(
    path: Path, dataset: TaggedDataset, warn: Callable[[str], None]
) -> Iterator[list[Drawing]]:
    """Those of a folder, a zip file, or one file of an export."""
    if not path.exists():
        raise UserError(f'There is no file or folder {path} (--train-masks).')
    if path.is_dir():
        yield _Reader(path, path, dataset, warn).drawings(list(walk(path)))
    elif path.suffix.lower() == '.zip':
        with tempfile.TemporaryDirectory(prefix='iaffinity-') as name:
            _unpack(path, folder := Path(name))
            yield _Reader(folder, path, dataset, warn).drawings(list(walk(folder)))
    else:
        whole = path.suffix.lower() in ('.yaml', '.yml')
        files = list(walk(path.parent)) if whole else [path]
        yield _Reader(path.parent, path.parent, dataset, warn).drawings(files)
