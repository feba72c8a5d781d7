"""Where a model's score is lost: what each class would gain with one kind of error mended."""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage
from timing import print_header, print_row

from mmseg_iaffinity import load_model
from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.evaluation import count_pixels
from mmseg_iaffinity.evaluation.scores import class_mean, class_scores
from mmseg_iaffinity.formats.masks import UNKNOWN

KINDS = 'poor boundary', 'wrong class', 'missed extent', 'spilled extent'


def sort_errors(predicted: np.ndarray, truth: np.ndarray, margin: int) -> np.ndarray:
    """For each pixel of two (H, W) masks: its index in `KINDS`, or -1 if it is not wrong.

    A boundary is poor where each mask has the other's label within `margin` pixels. Of the rest,
    the class is wrong between two objects, or where the image has no such object at all.
    Otherwise an object was missed, or spilled onto the background.
    """

    def near(mask: np.ndarray, labels: np.ndarray) -> np.ndarray:
        found = np.zeros(mask.shape, bool)
        for label in np.intersect1d(mask, labels):
            found |= ndimage.maximum_filter(mask == label, 2 * margin + 1) & (labels == label)
        return found

    missed = (predicted == 0) | (predicted == UNKNOWN)
    cases = [
        (predicted == truth) | (truth == UNKNOWN),
        near(truth, predicted) & near(predicted, truth),
        ~missed & ((truth != 0) | ~np.isin(predicted, truth)),
        missed,
    ]
    return np.select(cases, [-1, 0, 1, 2], 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help='a run folder, or a packed model')
    parser.add_argument('--data-root', type=Path, required=True)
    parser.add_argument('--split', default='train', help='its tags are not used')
    parser.add_argument('--margin', type=int, default=8, help='of a boundary, in pixels')
    args = parser.parse_args()
    model, dataset = load_model(args.model), open_dataset(args.data_root, args.split)
    counts = np.zeros((1 + len(KINDS), 3, len(dataset.classes)), np.int64)
    for sample in dataset.samples(args.split):
        if sample.mask:
            predicted, truth = model.segment(sample.image), dataset.read_mask(sample)
            kinds = sort_errors(predicted, truth, args.margin)
            mended = [np.where(kinds == kind, truth, predicted) for kind in range(len(KINDS))]
            counts += [count_pixels(m, truth, len(dataset.classes)) for m in (predicted, *mended)]
    iou = class_scores(counts)['miou']
    print_header(f'IoU on {args.split}, and the gain from mending', 'class', 'IoU', *KINDS)
    for name, (own, *others) in (*zip(dataset.classes, iou.T), ('mean', class_mean(iou))):
        print_row(name, f'{own:.1f}', *(f'{other - own:+.1f}' for other in others))


if __name__ == '__main__':
    main()
