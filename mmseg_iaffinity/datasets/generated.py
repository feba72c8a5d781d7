"""The demo's images: creatures whose tag shows mostly in a small head.

A classifier needs only the head, so its maps miss most of the body, and what it finds spills
into the background. That is the fault of real CAMs which the EM loop is there to mend.
"""

import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS
from PIL import Image, ImageDraw

from ..formats.files import digest
from ..formats.masks import write_mask
from .base import Sample
from .voc import TaggedVOC

VERSION = 1  # raise it when the pictures change, as they are cached
CLASSES = 'background', 'spotted', 'striped', 'chequered'
BODY_COLOURS = np.array([(200, 110, 70), (110, 90, 190), (200, 180, 70)])


def _blob(rng: np.random.Generator, centre: np.ndarray, radius: float, size: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    waves = sum(rng.uniform(0.05, 0.2) * np.sin(k * angles + rng.uniform(0, 7)) for k in (2, 3, 4))
    points = centre + np.c_[radius * (1 + waves)] * np.c_[np.cos(angles), np.sin(angles)]
    canvas = Image.new('1', (size, size))
    ImageDraw.Draw(canvas).polygon(points.ravel().tolist(), fill=1)
    return np.asarray(canvas)


def draw(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """An image (size, size, 3) and its mask (size, size)."""
    coarse = rng.normal((90, 130, 120), 18, (5, 5, 3)).clip(0, 255).astype(np.uint8)
    image = np.array(Image.fromarray(coarse).resize((size, size), Image.Resampling.BICUBIC), float)
    for _ in range(3):
        image[_blob(rng, rng.uniform(0, size, 2), size * 0.1, size)] += rng.normal(0, 18, 3)
    mask = np.zeros((size, size), np.uint8)
    y, x = np.mgrid[:size, :size]
    patterns = (x % 6 < 3) & (y % 6 < 3), (x + y) % 8 < 4, (x // 4 + y // 4) % 2 == 0
    centre = size * (0.5 + rng.choice([-1, 1], 2) * rng.uniform(0.12, 0.25, 2))
    for kind in rng.choice(3, rng.integers(1, 3), replace=False):
        radius = size * rng.uniform(0.15, 0.24)
        body = _blob(rng, centre, radius, size)
        head = body & _blob(rng, centre + rng.uniform(-0.5, 0.5, 2) * radius, radius * 0.5, size)
        image[body] = BODY_COLOURS[kind] + rng.normal(0, 20, 3)
        image[head & patterns[kind]] *= 0.3
        mask[body] = kind + 1
        centre = size - centre
    return (image + rng.normal(0, 5, image.shape)).clip(0, 255).astype(np.uint8), mask


def generate(root: Path, counts: dict[str, int], size: int) -> None:
    """Write a data set in VOC's layout. `root` appears only when it is whole."""
    root.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(dir=root.parent))
    for folder in 'JPEGImages', 'Annotations', 'SegmentationClass', 'ImageSets/Segmentation':
        (draft / folder).mkdir(parents=True)
    for number, (split, count) in enumerate(counts.items()):
        ids = [f'{split}_{index:05d}' for index in range(count)]
        for index, name in enumerate(ids):
            image, mask = draw(np.random.default_rng([number, index]), size)
            Image.fromarray(image).save(draft / f'JPEGImages/{name}.jpg', quality=95)
            write_mask(draft / f'SegmentationClass/{name}.png', mask)
            tags = ''.join(
                f'<object><name>{CLASSES[c]}</name></object>' for c in np.unique(mask)[1:]
            )
            (draft / f'Annotations/{name}.xml').write_text(f'<annotation>{tags}</annotation>\n')
        (draft / f'ImageSets/Segmentation/{split}.txt').write_text('\n'.join(ids) + '\n')
    try:
        draft.rename(root)
    except OSError:  # another process was first
        shutil.rmtree(draft)


@DATASETS.register_module()
class GeneratedCreatures(TaggedVOC):
    """Drawn into the user's cache folder on first use, unless `data_root` names a copy."""

    family = 'generated'

    def __init__(
        self,
        data_root: str | None = None,
        train_images: int = 160,
        val_images: int = 64,
        size: int = 128,
        name: str | None = 'demo',
    ) -> None:
        if data_root is None:
            counts = {'train': train_images, 'val': val_images}
            cache = Path(os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache')
            root = cache / 'mmseg_iaffinity' / f'demo-{digest([VERSION, counts, size])}'
            if not root.is_dir():
                generate(root, counts, size)
            data_root = str(root)
        super().__init__(data_root, 'train', 'val', name, classes=CLASSES)

    def is_public(self, sample: Sample) -> bool:
        return bool(re.fullmatch(r'(train|val)_\d{5}', sample.id))
