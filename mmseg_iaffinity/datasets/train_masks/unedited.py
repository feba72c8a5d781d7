"""Knows the masks that `--to-correct` wrote when they come back, in whatever form."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ...errors import UserError
from ...formats.annotations.coco import CocoImage, read_instances
from ...formats.annotations.exports import is_unchanged_export
from ...formats.files import digest, read_json
from ...formats.masks import UNKNOWN, class_areas
from ...formats.names import class_key
from ..base import Sample
from .images import Images, names_in_export


def digest_of(mask: np.ndarray, classes: Sequence[str]) -> str:
    """Of `mask` (H, W), whatever the order of the `classes`."""
    names = dict(enumerate(map(class_key, classes))) | {0: 'background', UNKNOWN: ''}
    values = np.flatnonzero(class_areas(mask)).tolist()
    return digest(
        sorted((names[value], digest(np.packbits(mask == value).tobytes())) for value in values)
    )


def _within_a_pixel(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether each of two masks (H, W) has every label of the other at most a pixel away."""
    differ, window = first != second, np.ones((3, 3), np.uint8)
    differ[[0, -1]] = differ[:, [0, -1]] = False  # a rounded outline may leave the image's rim
    # Rounding also opens and closes single pixels between outlines that touch.
    differ &= cv2.boxFilter(differ.view(np.uint8), -1, (3, 3), normalize=False) > 2
    return all(
        cv2.dilate((other == value).view(np.uint8), window)[differ & (one == value)].all()
        for one, other in ((first, second), (second, first))
        for value in np.unique(one[differ])
    )


@dataclass
class Exported:
    """One image's outlines as we wrote them, and the `digest` of its mask, if the file has it."""

    classes: Sequence[str]
    image: CocoImage
    digest: str | None

    def outlines(self, classes: Sequence[str]) -> np.ndarray:
        """uint8 (H, W), numbered as `classes` are."""
        numbers = {class_key(name): number for number, name in enumerate(classes)}
        table = np.array([numbers.get(class_key(name), UNKNOWN) for name in self.classes], np.uint8)
        table[0] = 0
        return table[self.image.mask()]

    def matches(self, mask: np.ndarray, classes: Sequence[str], exact: bool) -> bool:
        """Outlines that another tool has drawn are never `exact`."""
        if self.digest and (digest_of(mask, classes) == self.digest or exact):
            return digest_of(mask, classes) == self.digest
        known = mask * (mask != UNKNOWN)
        return self.image.size == mask.shape and _within_a_pixel(self.outlines(classes), known)


def exported_in(paths: Iterable[Path], images: Images) -> dict[Path, list[Exported]]:
    """By image, from those of the COCO files `paths` that are ours and unchanged."""
    found: dict[Path, list[Exported]] = defaultdict(list)
    for path in paths:
        with contextlib.suppress(UserError):  # if it is someone's work, its reader says so
            if is_unchanged_export(path):
                content = read_json(path)
                listed = {each['file_name']: each.get('digest') for each in content['images']}
                kept = [class_key(each['name']) for each in content['categories']]
                instances = read_instances(path, kept, drawn=True)
                classes, outlined = instances.classes, instances.images
                for image in outlined:
                    sample: Sample | None = images.sample(names_in_export(image.file_name))
                    if sample:
                        found[sample.image].append(
                            Exported(classes, image, listed.get(image.file_name))
                        )
    return found
