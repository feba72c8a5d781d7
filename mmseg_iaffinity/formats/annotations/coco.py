"""Tags and scoring masks from COCO's `instances_*.json`."""

import json
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from ..files import read_json
from ..images.reader import MAX_PIXELS, claimed_size
from ..masks import UNKNOWN
from ..names import class_key, is_ignored, is_no_class
from .polygons import area_of, numbers_of

MOST_BYTES = 2_000_000_000


def _code(shape: Any, size: tuple[int, int]) -> dict | None:
    """The run-length code of polygons or of a code, checked: pycocotools trusts what it gets."""
    from pycocotools import mask as rle

    if isinstance(shape, list):
        # It walks along each edge, however far outside the image that goes.
        reach = 4 * max(size)
        polygons = [numbers_of(p).clip(-reach, reach) for p in shape if len(p) >= 6]
        return (
            rle.merge(rle.frPyObjects([p.tolist() for p in polygons], *size)) if polygons else None
        )
    if tuple(shape['size']) != size:
        raise ValueError(f'its size is {shape["size"]}, and that of the image {list(size)}')
    if not isinstance(shape['counts'], list):
        return shape
    if min(shape['counts']) < 0 or sum(shape['counts']) > size[0] * size[1]:
        raise ValueError('its counts do not fit the image')
    return rle.frPyObjects(shape, *size)


def _draw(size: tuple[int, int], shapes: Iterable[tuple[int, Any]]) -> np.ndarray:
    from pycocotools import mask as rle

    if not 0 < size[0] * size[1] <= MAX_PIXELS:
        raise ValueError(f'its image is said to be {size[1]}x{size[0]}')
    labels = np.zeros(size, np.uint8)
    for label, shape in shapes:
        if code := _code(shape, size):
            labels[rle.decode(code) > 0] = label
    return labels


def draw_polygons(size: tuple[int, int], shapes: Sequence[tuple[int, Any]]) -> np.ndarray:
    """(H, W) uint8 from class numbers and points (K, 2). Small shapes lie on top of large ones."""
    ordered = sorted(shapes, key=lambda shape: -area_of(shape[1]))
    return _draw(size, [(label, [points.ravel()]) for label, points in ordered])


@dataclass(frozen=True, slots=True)
class CocoImage:
    file_name: str
    size: tuple[int, int]
    tags: tuple[int, ...]
    shapes: str  # JSON, which takes a tenth of the memory of parsed polygons
    outlined: bool  # whether it has a true mask, which boxes do not make
    boxes: int = 0

    def check_size(self, image: Path) -> None:
        """Before it is drawn, as a few bytes can claim any size."""
        if (real := claimed_size(image)) and sorted(real) != sorted(self.size):  # EXIF may turn it
            raise UserError(
                f'The shapes of {self.file_name} are for {self.size[1]}x{self.size[0]} pixels, but '
                f'{image} is {real[1]}x{real[0]}.'
            )

    def mask(self, size: tuple[int, int] = (0, 0)) -> np.ndarray:
        """(H, W) uint8, with small objects on top of large ones. `size` is for a file with none."""
        return _draw(self.size if all(self.size) else size, json.loads(self.shapes))


def _is_crowd(annotation: dict) -> bool:
    """CVAT marks every brushed mask as one, and gives each of its annotations `attributes`."""
    return bool(int(annotation.get('iscrowd') or 0)) and 'attributes' not in annotation


def _is_root(category: dict, categories: list[dict], used: set) -> bool:
    """Roboflow adds a category that only stands above the others."""
    others = [other.get('supercategory') for other in categories if other is not category]
    return category['id'] not in used and category['name'] in others and category is categories[0]


@dataclass
class Instances:
    classes: tuple[str, ...]  # the background, then the categories in the order of their ids
    ids: list[int]  # of those categories
    dropped: list[str]  # the names that are taken for no class
    images: list[CocoImage]


def read_instances(path: Path, kept: Container[str] = (), drawn: bool = False) -> Instances:
    """
    Args:
        kept: Names that are classes, even if they sound like none.
        drawn: Leave boxes out, and take a crowd for its class. Otherwise a crowd is unknown.
    """
    content = read_json(path, MOST_BYTES)
    try:
        found, used = defaultdict(list), set()
        for item in content.get('annotations') or []:
            found[item['image_id']].append(item)
            used.add(item['category_id'])
        categories = sorted(content['categories'], key=lambda category: int(category['id']))
        names, number, ids, dropped = ['background'], {}, [], []
        for category in categories:
            if not (key := class_key(name := category['name'].strip())):
                raise ValueError(f'category {category["id"]} has no name')
            if is_no_class(name) and (key not in kept or key == 'background'):
                number[category['id']] = UNKNOWN if is_ignored(name) else 0
                dropped.append(key)
            elif not _is_root(category, categories, used):
                number[category['id']] = len(names)
                names.append(name)
                ids.append(int(category['id']))
        any_shape = any(item.get('segmentation') for items in found.values() for item in items)
        # Some tools mark all that is in run-length code as a crowd.
        has_crowds = not drawn and not all(_is_crowd(a) for each in found.values() for a in each)
        images = []
        for image in sorted(content['images'], key=lambda image: image['id']):
            items = sorted(
                found[image['id']], key=lambda a: (not _is_crowd(a), -float(a.get('area') or 0))
            )
            boxes = sum(not item.get('segmentation') for item in items)
            items = [item for item in items if item.get('segmentation') or not drawn]
            labels = [number[item['category_id']] for item in items]
            shapes = [
                (UNKNOWN if has_crowds and _is_crowd(item) else label, item.get('segmentation'))
                for label, item in zip(labels, items)
            ]
            outlined = any_shape and all(shape for _, shape in shapes)
            size = int(image.get('height') or 0), int(image.get('width') or 0)
            tags, name = tuple(sorted(set(labels) - {0, UNKNOWN})), image['file_name'].strip()
            outlined = outlined and all(size)
            images.append(CocoImage(name, size, tags, json.dumps(shapes), outlined, boxes))
        return Instances(tuple(names), ids, dropped, images)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        reason = f'it lacks {error}' if isinstance(error, KeyError) else f'a wrong value: {error}'
        raise UserError(f'{path} is not a COCO instances file ({reason}).') from None
