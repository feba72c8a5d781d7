"""Chooses a dense CRF's settings on a run's `train` masks, for its first unary. Needs [crf]."""

import argparse
from pathlib import Path

import numpy as np
import torch
from timing import print_header, print_row

from mmseg_iaffinity.datasets.sampling import evenly
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.stages.labelling import Segmentation
from mmseg_iaffinity.engine.stages.preparation import source_of
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.models.common.maps import best_class
from mmseg_iaffinity.models.rules.refiners import DenseCRF, refined_scores
from mmseg_iaffinity.suites.replay import reopen

CHOICES: dict[str, list] = dict(
    colour=[3, 6, 13, 25],
    far=[40, 67, 120, 250, 500],
    far_weight=[4, 8, 16, 32, 64, 128],
    near_weight=[0, 3, 10, 30],
    rounds=[5, 10, 20],
)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('run', type=Path, help='a finished run')
    parser.add_argument('--images', type=int, default=160)
    args = parser.parse_args()
    context = reopen(args.run, {}, [], torch.device('cpu'))
    unary = next(stage for stage in build_chain(context) if isinstance(stage, Segmentation))
    source, scores_of = source_of(context, 'train', unary.features), unary.scorer()
    cases = [
        (batch.image(index), scores, context.data.dataset.read_mask(source.samples[index]))
        for batch in source.batches(evenly(context.data.splits['train'].masked, args.images))
        for index, scores in zip(batch.indices, scores_of(batch)[1])
    ]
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
    best: dict = {}
    for key, values in [*CHOICES.items()] * 2:
        best = max((best | {key: value} for value in values), key=miou)
    print(f'\nThe best is {best}.')


if __name__ == '__main__':
    main()
