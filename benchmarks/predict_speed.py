"""A model beside its own unary with a dense CRF, in score and in time. Needs pydensecrf2."""

import argparse
import functools
from pathlib import Path

import numpy as np
import torch
from pydensecrf.densecrf import DenseCRF2D
from timing import print_header, print_row, race

from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.models import IAffinitySegmentor, load_model
from mmseg_iaffinity.models.common.maps import resize_scores

# The bilateral kernel's reach in pixels and in colour, and its weight.
KERNELS = {'PSA': (80, 13, 10), 'DeepLab': (67, 3, 4)}


@torch.no_grad()
def with_crf(unary: IAffinitySegmentor, kernel: tuple[int, ...], image: np.ndarray) -> np.ndarray:
    """Ten rounds on `image` (H, W, 3). Hopeless classes are left out, to be fair to its time."""
    scores = unary._image_scores(image).log_softmax(0)
    classes = torch.nonzero(scores.amax((1, 2)).exp() > 0.05)[:, 0]
    energy = -resize_scores(scores[None, classes], image.shape[:2])[0]
    crf = DenseCRF2D(image.shape[1], image.shape[0], len(classes))
    crf.setUnaryEnergy(energy.flatten(1).contiguous().numpy())
    crf.addPairwiseGaussian(3, 3)
    crf.addPairwiseBilateral(kernel[0], kernel[1], image, kernel[2])
    best = np.asarray(crf.inference(10)).argmax(0).reshape(image.shape[:2])
    return classes.byte().numpy()[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help="'voc', a run folder, or a packed model")
    parser.add_argument('--data-root', type=Path, required=True)
    parser.add_argument('--split', default='val')
    args = parser.parse_args()
    model, unary = load_model(args.model, 'cpu'), load_model(args.model, 'cpu')
    unary.pairwise = None
    contenders = {'unary and SPN (ours)': model.segment, 'unary alone': unary.segment}
    for name, kernel in KERNELS.items():
        contenders[f"unary and {name}'s CRF"] = functools.partial(with_crf, unary, kernel)

    dataset = open_dataset(args.data_root, args.split)
    samples = [sample for sample in dataset.samples(args.split) if sample.mask]
    counts: dict[str, list[np.ndarray]] = {name: [] for name in contenders}
    times: list[dict[str, float]] = []
    for sample in samples:
        image, truth = read_image(sample.image), dataset.read_mask(sample)
        for name, segment in contenders.items():
            counts[name].append(count_pixels(segment(image), truth, len(dataset.classes)))
        if image.shape[:2] == (375, 500) and len(times) < 10:
            calls = {name: functools.partial(f, image) for name, f in contenders.items()}
            times.append(race(calls, rounds=1))

    title = f'{len(samples)} images of {args.split}, {torch.get_num_threads()} threads'
    print_header(title, 'model', 'mIoU', 'ms at 500 x 375', 'time / ours')
    ms = [np.median([found[name] for found in times]) for name in contenders]
    for name, own in zip(contenders, ms):
        miou = summarize(np.stack(counts[name]))['miou']
        print_row(name, f'{miou:.1f}', f'{own:.0f}', f'{own / ms[0]:.1f}')


if __name__ == '__main__':
    main()
