"""Scores `val` images apart and as mosaics, and times `predict` on larger copies of one."""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from PIL import Image
from scaling import measure
from timing import print_header, print_row

from mmseg_iaffinity import load_model
from mmseg_iaffinity.datasets import TaggedFolder
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.models.common.maps import resized

SIDE = 6  # of a mosaic, in images


def mosaic(parts: list[np.ndarray]) -> np.ndarray:
    return np.vstack([np.hstack(parts[start : start + SIDE]) for start in range(0, SIDE**2, SIDE)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help='a run folder')
    parser.add_argument('--data-root', required=True, help='the folder that it was trained on')
    parser.add_argument('--megapixels', type=int, nargs='*', default=[10, 100])
    args = parser.parse_args()
    dataset, model = TaggedFolder(args.data_root), load_model(args.model)
    samples, size = dataset.samples('val'), (model.scale.side,) * 2
    counts = defaultdict(list)
    for start in range(0, len(samples) - SIDE**2 + 1, SIDE**2):
        some = samples[start : start + SIDE**2]
        parts = [np.array(Image.fromarray(read_image(each.image)).resize(size)) for each in some]
        truth = mosaic([resized(dataset.read_mask(each), size) for each in some])
        found = {
            'each image alone': mosaic(list(map(model.segment, parts))),
            'the mosaic': model.segment(image := mosaic(parts)),
            'the mosaic, shrunk whole': model.segment(image, tile=0),
        }
        for name, labels in found.items():
            counts[name].append(count_pixels(labels, truth, len(dataset.classes)))
    print_header(f'Mosaics of {SIDE} x {SIDE}', '', 'mean IoU without background')
    for name, each in counts.items():
        print_row(name, f'{summarize(np.stack(each))["foreground_miou"]:.1f}')
    print_header('predict, with start-up', 'megapixels', 'seconds', 'peak MB')
    for megapixels in args.megapixels:
        side = round((megapixels * 1e6) ** 0.5)
        room = [(0, max(side - own, 0)) for own in image.shape[:2]]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, 'large.jpg')
            Image.fromarray(np.pad(image, [*room, (0, 0)], 'wrap')[:side, :side]).save(path)
            cost = measure('predict', args.model, path, '--out', Path(folder, 'out'))
        print_row(megapixels, *(f'{value:.0f}' for value in cost))


if __name__ == '__main__':
    main()
