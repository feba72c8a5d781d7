"""Sorts the files of one `--train-masks` path into people's work, and what is not used."""

import contextlib
import functools
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from ...errors import UserError, listing
from ...formats.annotations.class_tables import TABLE_FILES, ClassTable, read_class_table
from ...formats.annotations.exports import is_unchanged_export
from ...formats.annotations.label_studio import is_label_studio
from ...formats.archives import check_unpacked, unpack
from ...formats.edited_masks import is_photograph
from ...formats.files import entries, walk
from ...formats.images.reader import SUFFIXES
from ...formats.names import class_key, header_key
from ...formats.stored.results import AS_EXPORTED, CORRECTIONS_NOTE, EXPORTED, LABEL_STUDIO
from ..checked import CheckedData
from ..layouts import coco, sidecars, yolo
from ..layouts.survey import MASK_FOLDER, Survey
from .images import Images, names_of_file
from .reading import Drawing, Reader
from .unedited import exported_in

LAYERED = '.xcf', '.psd', '.kra', '.ora', '.pdn', '.afphoto', '.procreate', '.clip', '.pxd'
ARCHIVES = '.tar', '.gz', '.tgz', '.rar', '.7z'
IMAGE_FOLDERS = 'images', 'jpegimages'
OTHER_PICTURES = re.compile(r'segmentationobject.*|.*visuali[sz]ation|labelviz|overlays')
# What exports bring along, and nobody works in.
COMPANY = re.compile(r'readme.*|notes\.json|.*\.ya?ml|obj\.(names|data)|(default|train)\.txt')
MOST_NESTING = 3  # of zip files


class Work:
    """The `drawings` of a folder, a zip file, or one file of an export.

    Args:
        run: The run folder, which knows what was exported from it.
    """

    def __init__(
        self, path: Path, data: CheckedData, images: Images, run: Path, stack: contextlib.ExitStack
    ) -> None:
        if not path.exists():
            raise UserError(f'There is no file or folder {path} (--train-masks).')
        self.path, self.data, self.images, self.stack = path, data, images, stack
        self.run = run
        self.names: dict[Path, str] = {}  # of each file, from the top and through any zip files
        self.top = path if path.is_dir() else path.parent
        whole = path.is_dir() or path.suffix.lower() in ('.yaml', '.yml')
        self._add(list(walk(self.top)) if whole else [path], self.top, '', 0)
        self.above = list(self._folders_above())
        own = [p for p in self.names if p.name == AS_EXPORTED or coco.is_coco(p)]
        own += [
            file for f in self.above for file in (f / AS_EXPORTED, *f.glob('annotations/*.json'))
        ]
        self.exported = exported_in([*own, *sorted(run.glob(f'{EXPORTED}/*.json'))], images)
        self.reader = Reader(data.dataset, data.warnings.append, self.exported)
        classes = set(map(class_key, data.dataset.classes[1:]))
        self._read_table = functools.cache(lambda path: read_class_table(path, classes))
        self._tables = self._find_tables()
        self.unused: list[Path] = []
        self.drawings = list(self._drawings())

    def _add(self, files: Sequence[Path], root: Path, prefix: str, depth: int) -> None:
        zips = [file for file in files if file.suffix.lower() == '.zip' and depth < MOST_NESTING]
        if not depth:
            check_unpacked(zips, MOST_NESTING)
        for file in files:
            self.names[file] = prefix + file.relative_to(root).as_posix()
        for file in zips:
            folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory('-iaffinity')))
            unpack(file, folder, self.origin(file))
            self._add(list(walk(folder)), folder, f'{self.names.pop(file)}/', depth + 1)

    def _folders_above(self) -> Iterator[Path]:
        """Those of the same export, if only a part of it was given."""
        top = self.top.resolve()
        yield from [top] * self.path.is_file()
        if MASK_FOLDER.fullmatch(header_key(top.name)) and self.path.suffix.lower() != '.zip':
            yield top.parent
        yield from (folder for folder in top.parents[:2] if (folder / CORRECTIONS_NOTE).is_file())

    def origin(self, file: Path) -> str:
        return str(self.top / self.names[file])

    def _folders(self, file: Path) -> list[str]:
        return list(map(header_key, self.names[file].split('/')[:-1]))

    def _find_tables(self) -> dict[PurePosixPath | None, Path]:
        """The table of classes in each folder that has one. None stands for those above the top."""
        tables: dict[PurePosixPath | None, Path] = {}
        inside = [path for path in self.names if path.name.lower() in TABLE_FILES]
        for path in sorted(inside, key=lambda path: TABLE_FILES.index(path.name.lower())):
            tables.setdefault(PurePosixPath(self.names[path]).parent, path)
        for path in (path for folder in self.above for path in entries(folder)):
            if path.name.lower() in TABLE_FILES:
                tables.setdefault(None, path)
        return tables

    def _table(self, mask: Path) -> ClassTable | None:
        """The nearest above it, or else that of the export which its image was in."""
        for folder in *PurePosixPath(self.names[mask]).parents, None:
            if folder in self._tables:
                return self._read_table(self._tables[folder])
        sample = self.images.sample(names_of_file(self.names[mask]))
        earlier = (
            {tuple(each.classes) for each in self.exported.get(sample.image, ())}
            if sample
            else set()
        )
        if len(earlier) > 1:
            raise UserError(
                f'{self.origin(mask)} was exported both before and after the classes changed. Put '
                'the classes.txt of its export beside it.'
            )
        return ClassTable(Path('its export'), dict(enumerate(earlier.pop()))) if earlier else None

    def _is_mask(self, picture: Path) -> bool:
        folders = self._folders(picture)
        if any(map(OTHER_PICTURES.fullmatch, [*folders, header_key(picture.stem)])):
            self.unused.append(picture)
            return False
        sample = self.images.sample(names_of_file(self.names[picture]))
        among_images = any(name in IMAGE_FOLDERS for name in folders)
        if among_images and (not sample or picture.suffix.lower() in ('.jpg', '.jpeg')):
            return False
        original = (lambda: self.data.dataset.read_image(sample)) if sample else None
        if found := is_photograph(picture, original):
            self.unused += [picture] * (not among_images)
        return not found

    def _yolo(self, files: Sequence[Path]) -> Iterator[Drawing]:
        names_in = functools.cache(lambda root: yolo.names_of(Survey(root, ()), None)[1])
        for file in files:
            root = file.parents[self.names[file].rpartition('.zip/')[2].count('/')]
            if not (names := names_in(root)):
                raise UserError(
                    f'{self.path} has YOLO labels, but no data.yaml or classes.txt to name their '
                    'classes. Add one.'
                )
            yield self.reader.yolo(file, self.origin(file), names_of_file(self.names[file]), names)

    def _drawings(self) -> Iterator[Drawing]:
        texts = [
            p
            for p in self.names
            if p.suffix.lower() == '.txt'
            and p.name not in yolo.NAME_FILES
            and p.name.lower() not in TABLE_FILES
        ]
        labels = [p for p in texts if 'labels' in self._folders(p)] or list(
            filter(yolo.has_labels, texts)
        )
        yield from self._yolo(labels)
        taken = set(labels)
        for file, name in self.names.items():
            origin, suffix = self.origin(file), file.suffix.lower()
            if suffix in SUFFIXES:
                if self._is_mask(file):
                    yield self.reader.mask(file, origin, names_of_file(name), self._table(file))
            elif is_label_studio(file):
                yield from (
                    ()
                    if name.endswith(f'{LABEL_STUDIO}/tasks.json') and file != self.path
                    else self.reader.label_studio(file, origin)
                )
            elif coco.is_coco(file) and not coco.is_companion(file):
                is_ours = file != self.path and is_unchanged_export(file) and len(self.names) > 1
                yield from () if is_ours else self.reader.coco(file, origin)
            elif suffix == '.json' and sidecars.is_shapes(file):
                yield self.reader.labelme(file, origin, names_of_file(name))
            elif not (
                file in taken
                or file.name.lower() in (*TABLE_FILES, CORRECTIONS_NOTE)
                or COMPANY.fullmatch(file.name.lower())
                or name.endswith(f'{LABEL_STUDIO}/config.xml')
            ):
                self.unused.append(file)

    def account_for_the_rest(self, learned: set[Path]) -> None:
        """Names the files that gave no mask. `learned` has the images that got one."""
        for file in self.unused:
            sample = self.images.sample(names_of_file(self.names[file]))
            if file.suffix.lower() in LAYERED and not (sample and sample.image in learned):
                self.data.problems.append(
                    f"{self.origin(file)} is a paint program's own file, which is not read. Export "
                    'its mask as a PNG with the same name, or remove it.'
                )
            elif file.suffix.lower() in (*ARCHIVES, '.zip'):
                self.data.problems.append(
                    f'{self.origin(file)} is not read. Unpack it, or remove it.'
                )
        if self.unused:
            names = listing((self.names[file] for file in self.unused), most=20)
            self.data.warnings.append(
                f'In {self.top}, these are no masks, and are not used: {names}.'
            )
        if not self.drawings:
            self.data.problems.append(
                f'{self.path} holds no masks, and no export of COCO, Label Studio, LabelMe or YOLO '
                '(--train-masks).'
            )
