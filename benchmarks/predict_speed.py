"""A model beside a dense CRF and its ONNX export, in score and time. Needs [crf,onnx]."""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from timing import print_header, print_row, race

from mmseg_iaffinity import load_model
from mmseg_iaffinity.datasets.detect import open_dataset
from mmseg_iaffinity.datasets.sampling import evenly
from mmseg_iaffinity.deploy.portable import to_onnx
from mmseg_iaffinity.evaluation import count_pixels, summarize
from mmseg_iaffinity.formats.images.reader import read_image


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('model', help="a shipped model's name, a run folder, or a packed model")
    parser.add_argument('--data-root', type=Path, required=True)
    parser.add_argument('--split', default='val')
    parser.add_argument('--images', type=int, help='only this many, evenly spaced')
    args = parser.parse_args()
    model, unary = load_model(args.model, 'cpu'), load_model(args.model, 'cpu')
    unary.pairwise = None
    contenders: dict[str, Callable] = {
        'unary and SPN (ours)': model.segment,
        'unary alone': unary.segment,
    }
    contenders['unary and CRF'] = functools.partial(unary.segment, crf=True)
    contenders['ours and CRF'] = functools.partial(model.segment, crf=True)
    contenders['ours and a flip'] = functools.partial(model.segment, flip=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(to_onnx(model).SerializeToString(), options)
    contenders['ours in ONNX Runtime'] = lambda image: session.run(
        ['mask'], {'image': model.view.resize(image, test=True), 'size': np.array(image.shape[:2])}
    )[0]

    dataset = open_dataset(args.data_root, args.split)
    samples = [sample for sample in dataset.samples(args.split) if sample.mask]
    samples = [samples[i] for i in evenly(range(len(samples)), args.images or len(samples))]
    counts: dict[str, list[np.ndarray]] = {name: [] for name in contenders}
    times: list[dict[str, float]] = []
    for sample in samples:
        image, truth = read_image(sample.image), dataset.read_mask(sample)
        for name, segment in contenders.items():
            counts[name].append(count_pixels(segment(image), truth, len(dataset.classes)))
        if image.shape[:2] == (375, 500) and len(times) < 5:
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
