"""Chooses a dense CRF's settings on a run's `train` masks. Needs [crf]."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from timing import print_header, print_row

from mmseg_iaffinity.datasets.sampling import evenly
from mmseg_iaffinity.deploy.loading import load_model
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.stages.labelling import Segmentation
from mmseg_iaffinity.engine.stages.preparation import source_of
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.models.common.maps import best_class
from mmseg_iaffinity.models.rules.refiners import DenseCRF, refined_scores
from mmseg_iaffinity.suites.replay import reopen

CHOICES: dict[str, list] = dict(
    colour=[3, 6, 13, 25],
    far=[20, 40, 67, 120, 250, 500],
    far_weight=[1, 2, 4, 8, 16, 32, 64, 128],
    near_weight=[0, 3, 10, 30],
    rounds=[5, 10, 20],
)
Case = tuple[np.ndarray, torch.Tensor, np.ndarray]  # an image, its logits and its true mask


def tagged_cases(context: Context, indices: Sequence[int]) -> Iterator[Case]:
    """As the loop labels them: by the first unary, among their tags."""
    unary = next(stage for stage in build_chain(context) if isinstance(stage, Segmentation))
    source, scores_of = source_of(context, 'train', unary.features), unary.scorer()
    for batch in source.batches(indices):
        for index, scores in zip(batch.indices, scores_of(batch)[1]):
            yield batch.image(index), scores, context.data.dataset.read_mask(source.samples[index])


def untagged_cases(context: Context, indices: Sequence[int]) -> Iterator[Case]:
    """As new images are predicted: by the last unary, whose probabilities may be far softer."""
    dataset, model = context.data.dataset, load_model(context.folder.path, 'cpu')
    model.pairwise = model.refiner = None
    for index in indices:
        image = dataset.read_image(sample := context.data.splits['train'].samples[index])
        seen = model.view.resize(image, test=True)
        yield seen, model.image_scores(image)[0], dataset.read_mask(sample)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('run', type=Path, help='a finished run')
    parser.add_argument('--images', type=int, default=160)
    parser.add_argument('--untagged', action='store_true', help='choose it for new images')
    args = parser.parse_args()
    context = reopen(args.run, {}, [], torch.device('cpu'))
    indices = evenly(context.data.splits['train'].masked, args.images)
    cases = list((untagged_cases if args.untagged else tagged_cases)(context, indices))
    known: dict[str, float] = {}

    def miou(settings: dict) -> float:
        if (name := str(crf := DenseCRF(**settings))) not in known:
            counts = [
                count_pixels(
                    best_class(refined_scores(crf, image, scores), truth.shape), truth, len(scores)
                )
                for image, scores, truth in cases
            ]
            known[name] = summarize(np.stack(counts))['miou']
            print_row(name, f'{known[name]:.1f}')
        return known[name]

    print_header(f'One setting at a time, on {len(cases)} images of train', 'CRF', 'mIoU')
    best = {key: getattr(DenseCRF, key) for key in CHOICES}
    for key, values in [*CHOICES.items()] * 2:
        while True:  # go to the better neighbour, while there is one
            at = values.index(best[key])
            near = max((best | {key: value} for value in values[max(at - 1, 0) : at + 2]), key=miou)
            if miou(near) <= miou(best):
                break
            best = near
    print(f'\nThe best is {best}.')


if __name__ == '__main__':
    main()
