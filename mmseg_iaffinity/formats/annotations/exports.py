"""Masks as other tools take them: COCO JSON, and a table of areas."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..files import digest, read_json
from ..masks import UNKNOWN, class_areas
from ..text import as_unicode, spreadsheet_cell
from .polygons import outlines

DESCRIPTION = 'Masks made by a model.'


class CocoMasks:
    """Gathers the annotations of each image. A category's id is its class number.

    Args:
        polygons: One annotation for each connected part, and not one in RLE for each class.
        tolerance: In pixels, by which a polygon may stray to have fewer points.
    """

    def __init__(
        self, classes: Sequence[str], polygons: bool = False, tolerance: float = 0
    ) -> None:
        self.classes, self.polygons, self.tolerance = classes, polygons, tolerance
        self.images: list[dict[str, Any]] = []
        self.annotations: list[dict[str, Any]] = []

    def _shapes(self, mask: np.ndarray) -> Iterator[dict[str, Any]]:
        from pycocotools import mask as rle

        if not self.polygons:
            code = rle.encode(mask.view(np.uint8))
            shape = dict(size=code['size'], counts=code['counts'].decode())
            yield dict(segmentation=shape, area=int(mask.sum()), bbox=rle.toBbox(code).tolist())
            return
        for points, area in outlines(mask, self.tolerance):
            box = [*points.min(0).tolist(), *np.ptp(points, axis=0).tolist()]
            yield dict(segmentation=[points.ravel().tolist()], area=area, bbox=box)

    def add(self, name: str, labels: np.ndarray, **about_image: Any) -> None:
        """`labels` is (H, W). Background and unknown pixels get no annotation."""
        image = dict(id=len(self.images) + 1, file_name=as_unicode(name), **about_image)
        self.images.append(dict(image, height=labels.shape[0], width=labels.shape[1]))
        areas, by_columns = class_areas(labels), np.asfortranarray(labels)
        for number in filter(areas.__getitem__, range(1, len(self.classes))):
            for shape in self._shapes(by_columns == number):
                about = dict(id=len(self.annotations) + 1, image_id=image['id'], category_id=number)
                self.annotations.append(dict(**about, **shape, iscrowd=0))

    def text(self) -> str:
        names = list(enumerate(map(as_unicode, self.classes)))[1:]
        content = dict(
            info=dict(description=DESCRIPTION, version='1', digest=digest(self.annotations)),
            licenses=[],
            categories=[dict(id=number, name=name, supercategory='') for number, name in names],
            images=self.images,
            annotations=self.annotations,
        )
        return json.dumps(content) + '\n'


def is_unchanged_export(path: Path) -> bool:
    """Whether a COCO file is one of ours, with no annotation changed."""
    content = read_json(path)
    try:
        return content['info']['digest'] == digest(content['annotations'])
    except (KeyError, TypeError):
        return False


class AreaTable:
    """Gathers a row for each class of each image, with those that it lacks."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes, self.rows = classes, list[Sequence[object]]()

    def add(self, name: str, labels: np.ndarray) -> None:
        """`labels` is (H, W). Its unknown pixels count nowhere."""
        areas = class_areas(labels)
        for kind, area in zip(self.classes, areas):
            share = f'{area / max(labels.size - areas[UNKNOWN], 1):.8f}'
            self.rows.append([spreadsheet_cell(name), spreadsheet_cell(kind), area, share])

    def text(self) -> str:
        return _csv_text(['image', 'class', 'pixels', 'share'], self.rows)


def _csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    csv.writer(stream := io.StringIO()).writerows([header, *rows])
    return text if (text := stream.getvalue()).isascii() else f'\ufeff{text}'  # Excel needs it


def summary_text(rows: Iterable[tuple[str, float, bool | None]]) -> str:
    """Each has an image's name, its mean confidence, and whether it is unfamiliar, if known."""
    cells = (
        [spreadsheet_cell(name), f'{confidence:.4f}', '' if unfamiliar is None else int(unfamiliar)]
        for name, confidence, unfamiliar in rows
    )
    return _csv_text(['image', 'confidence', 'unfamiliar'], cells)
