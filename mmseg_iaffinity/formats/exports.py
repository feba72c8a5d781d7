"""Masks as other tools take them: COCO JSON, and a table of areas."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .files import write_text
from .masks import class_areas
from .text import spreadsheet_cell


class CocoMasks:
    """Gathers one annotation for each class of each image. A category's id is its class number."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes = classes
        self.images: list[dict[str, Any]] = []
        self.annotations: list[dict[str, Any]] = []

    def add(self, name: str, labels: np.ndarray) -> None:
        """`labels` is (H, W). Background and unknown pixels get no annotation."""
        from pycocotools import mask as rle

        image = dict(id=len(self.images) + 1, file_name=name)
        self.images.append(dict(image, height=labels.shape[0], width=labels.shape[1]))
        areas, by_columns = class_areas(labels), np.asfortranarray(labels)
        for number in filter(areas.__getitem__, range(1, len(self.classes))):
            code = rle.encode((by_columns == number).view(np.uint8))
            self.annotations.append(
                dict(
                    id=len(self.annotations) + 1,
                    image_id=image['id'],
                    category_id=number,
                    segmentation=dict(size=code['size'], counts=code['counts'].decode()),
                    area=areas[number],
                    bbox=rle.toBbox(code).tolist(),
                    iscrowd=0,
                )
            )

    def write(self, path: Path) -> None:
        names = list(enumerate(self.classes))[1:]
        content = dict(
            info=dict(
                description='Masks made by a model that was trained on image tags.', version='1'
            ),
            licenses=[],
            categories=[dict(id=number, name=name, supercategory='') for number, name in names],
            images=self.images,
            annotations=self.annotations,
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(content) + '\n')


class AreaTable:
    """Gathers a row for each class of each image, with those that it lacks."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes, self.text = classes, io.StringIO()
        self.writer = csv.writer(self.text)
        self.writer.writerow(['image', 'class', 'pixels', 'share'])

    def add(self, name: str, labels: np.ndarray) -> None:
        """`labels` is (H, W)."""
        for kind, area in zip(self.classes, class_areas(labels)):
            share = f'{area / labels.size:.8f}'
            self.writer.writerow([spreadsheet_cell(name), spreadsheet_cell(kind), area, share])

    def write(self, path: Path) -> None:
        text = self.text.getvalue()
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text if text.isascii() else f'\ufeff{text}')  # Excel needs the mark
