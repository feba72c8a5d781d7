"""`refine` beside a dense CRF on another method's CAMs, in score and in time. Needs pydensecrf2."""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from timing import print_header, print_row, race

from mmseg_iaffinity import load_model
from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.annotations.cams import read_cams
from mmseg_iaffinity.models import DenseCRF
from mmseg_iaffinity.models.refining import THRESHOLD, as_probabilities

TIMED = 20  # images


def by_crf(image: np.ndarray, cams: dict[int, np.ndarray], softness: float | None) -> np.ndarray:
    """With no `softness` of the probabilities, there is no CRF."""
    classes, found = as_probabilities(cams, image.shape[:2], image.shape[:2], THRESHOLD)
    if softness:
        found = DenseCRF().refine(image, (found.log() / softness).softmax(0))
    return np.array(classes, np.uint8)[found.max(0).indices]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help="a shipped model's name, a run folder, or a packed model")
    parser.add_argument('cams', type=Path, help='holds ID.npy, as PSA saves them')
    parser.add_argument('--data-root', type=Path, required=True)
    parser.add_argument('--split', default='train')
    parser.add_argument('--softness', type=float, default=2.5, help='of what the CRF is given')
    args = parser.parse_args()
    contenders: dict[str, Callable] = {
        'refine': load_model(args.model, 'cpu').refine,
        'dense CRF': functools.partial(by_crf, softness=args.softness),
        'as they are': functools.partial(by_crf, softness=None),
    }
    dataset = open_dataset(args.data_root, args.split)
    counts: dict[str, list[np.ndarray]] = {name: [] for name in contenders}
    times: list[dict[str, float]] = []
    for sample in (sample for sample in dataset.samples(args.split) if sample.mask):
        image, truth = dataset.read_image(sample), dataset.read_mask(sample)
        cams = {key + 1: cam for key, cam in read_cams(args.cams / f'{sample.id}.npy').items()}
        calls = {name: functools.partial(f, image, cams) for name, f in contenders.items()}
        for name, call in calls.items():
            counts[name].append(count_pixels(call(), truth, len(dataset.classes)))
        times += [race(calls, rounds=1)] if len(times) < TIMED else []

    title = f'{len(counts["refine"])} images of {args.split}, {torch.get_num_threads()} threads'
    print_header(title, 'CAMs', 'mIoU', 'ms', 'time / refine')
    ms = [np.mean([found[name] for found in times]) for name in contenders]
    for name, own in zip(contenders, ms):
        miou = summarize(np.stack(counts[name]))['miou']
        print_row(name, f'{miou:.1f}', f'{own:.0f}', f'{own / ms[0]:.1f}')


if __name__ == '__main__':
    main()
