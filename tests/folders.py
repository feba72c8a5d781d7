"""Builds small data folders for the tests of layouts."""

import json
import zlib

import numpy as np
from PIL import Image

PHOTO, MASK = 'a photograph', 'a mask'


def build(root, files):
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is PHOTO:
            rng = np.random.default_rng(zlib.crc32(name.encode()))
            Image.fromarray(rng.integers(0, 256, (16, 20, 3), np.uint8)).save(path)
        elif content is MASK:
            Image.fromarray(np.pad(np.full((8, 12), 255, np.uint8), 4)).save(path)
        elif callable(content):
            content(path)
        else:
            path.write_text(content if isinstance(content, str) else json.dumps(content))
    return root


def tags_of(dataset, split='train'):
    found = dataset.samples(split, True)
    assert dataset.problems == []
    return {s.image.stem: {dataset.classes[t] for t in s.tags} for s in found}
