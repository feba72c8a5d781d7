"""Where a model's score is lost: what each class would gain with one kind of error mended."""

import argparse
from pathlib import Path

import numpy as np
from timing import print_header, print_row

from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.evaluation import count_pixels
from mmseg_iaffinity.evaluation.errors import KINDS, sort_errors
from mmseg_iaffinity.evaluation.scores import class_mean, class_scores
from mmseg_iaffinity.models import load_model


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
