"""Draws the README's picture: the shipped model on photographs that come with scikit-image."""

import numpy as np
from PIL import Image, ImageDraw
from skimage import data

from mmseg_iaffinity import load_model
from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.formats.masks import PALETTE
from mmseg_iaffinity.resources import ROOT

HEIGHT = 220


def main() -> None:
    model, columns = load_model('voc-objects'), []
    for photo in map(read_image, (data.astronaut(), data.chelsea(), data.camera())):
        mask = model.segment(photo)
        size = photo.shape[1] * HEIGHT // photo.shape[0], HEIGHT
        above, below = (Image.fromarray(a).resize(size) for a in (photo, PALETTE[mask]))
        names = [model.dataset_meta['classes'][value] for value in np.unique(mask) if value]
        ImageDraw.Draw(below).text((6, HEIGHT - 22), ', '.join(names), 'white', font_size=15)
        column = np.concatenate([above, below])
        columns.append(np.pad(column, ((0, 0), (2, 2), (0, 0)), constant_values=255))
    Image.fromarray(np.concatenate(columns, 1)).save(ROOT / 'docs/example.jpg', quality=88)


if __name__ == '__main__':
    main()
