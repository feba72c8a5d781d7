"""Released methods give back what they gave."""

import numpy as np

from mmseg_iaffinity import load_model
from mmseg_iaffinity.formats.images.reader import read_picture


def test_segment_picture_gives_the_labels_alone(finished):
    model = load_model(finished)
    image = np.random.default_rng(0).integers(0, 256, (64, 80, 3), np.uint8)
    labels = model.segment_picture(read_picture(image, model.pixels))
    assert isinstance(labels, np.ndarray)
    assert np.array_equal(labels, model(image)[0].mask)
