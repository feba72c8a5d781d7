"""Tags and scoring masks from COCO's `instances_*.json`."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import UserError
from .files import read_json
from .masks import UNKNOWN


@dataclass(frozen=True, slots=True)
class CocoImage:
    file_name: str
    size: tuple[int, int]
    tags: tuple[int, ...]
    shapes: str  # JSON, which takes a tenth of the memory of parsed polygons

    def mask(self) -> np.ndarray:
        """(H, W) uint8. Small objects lie on top of large ones, and crowds are unknown."""
        from pycocotools import mask as rle

        labels = np.zeros(self.size, np.uint8)
        for label, shape in json.loads(self.shapes):
            if isinstance(shape, list):
                polygons = [polygon for polygon in shape if len(polygon) >= 6]
                if not polygons:
                    continue
                shape = rle.merge(rle.frPyObjects(polygons, *self.size))
            elif isinstance(shape['counts'], list):
                shape = rle.frPyObjects(shape, *self.size)
            labels[rle.decode(shape) > 0] = label
        return labels


def _is_crowd(annotation: dict) -> bool:
    return bool(int(annotation.get('iscrowd') or 0))


def read_instances(path: Path) -> tuple[tuple[str, ...], list[CocoImage]]:
    """The class names (background, then the categories in the order of their ids) and images."""
    content = read_json(path)
    try:
        categories = sorted(content['categories'], key=lambda category: int(category['id']))
        number = {category['id']: index for index, category in enumerate(categories, 1)}
        found = defaultdict(list)
        for item in content.get('annotations', []):
            found[item['image_id']].append(item)
        images = []
        for image in sorted(content['images'], key=lambda image: image['id']):
            items = sorted(found[image['id']], key=lambda a: (not _is_crowd(a), -float(a['area'])))
            shapes = [
                (UNKNOWN if _is_crowd(a) else number[a['category_id']], a['segmentation'])
                for a in items
            ]
            tags = tuple(sorted({number[a['category_id']] for a in items}))
            size = int(image['height']), int(image['width'])
            images.append(CocoImage(image['file_name'], size, tags, json.dumps(shapes)))
        return ('background', *(category['name'].strip() for category in categories)), images
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        reason = f'it lacks {error}' if isinstance(error, KeyError) else f'a wrong value: {error}'
        raise UserError(f'{path} is not a COCO instances file ({reason}).') from None
