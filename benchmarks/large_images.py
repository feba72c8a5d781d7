"""Scores a mosaic of the first 64 `val` images, and times `predict --tile` on larger copies."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scaling import measure
from timing import print_header, print_row

from mmseg_iaffinity import load_model
from mmseg_iaffinity.datasets import TaggedFolder
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.images.reader import read_image

PART, TILE = (320, 240), 352


def mosaic(parts: list[np.ndarray], resampling: Image.Resampling) -> np.ndarray:
    """Eight by eight, from arrays (H, W) or (H, W, 3)."""
    small = [np.array(Image.fromarray(part).resize(PART, resampling)) for part in parts]
    return np.vstack([np.hstack(small[start : start + 8]) for start in range(0, 64, 8)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help='a run folder')
    parser.add_argument('--data-root', required=True, help='the folder that it was trained on')
    parser.add_argument('--megapixels', type=int, nargs='*', default=[10, 100])
    args = parser.parse_args()
    dataset, model = TaggedFolder(args.data_root), load_model(args.model)
    samples = dataset.samples('val')[:64]
    image = mosaic([read_image(sample.image) for sample in samples], Image.Resampling.BILINEAR)
    truth = mosaic(list(map(dataset.read_mask, samples)), Image.Resampling.NEAREST)
    print_header('The mosaic', 'tile', 'mean IoU without background')
    for tile in None, TILE:
        counts = count_pixels(model.segment(image, tile), truth, len(dataset.classes))
        print_row(tile, f'{summarize(counts[None])["foreground_miou"]:.1f}')
    print_header(f'predict --tile {TILE}, with start-up', 'megapixels', 'seconds', 'peak MB')
    for megapixels in args.megapixels:
        side = round((megapixels * 1e6) ** 0.5)
        room = [(0, max(side - own, 0)) for own in image.shape[:2]]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, 'large.jpg')
            Image.fromarray(np.pad(image, [*room, (0, 0)], 'wrap')[:side, :side]).save(path)
            cost = measure(
                'predict', args.model, path, '--out', Path(folder, 'out'), '--tile', TILE
            )
        print_row(megapixels, *(f'{value:.0f}' for value in cost))


if __name__ == '__main__':
    main()
