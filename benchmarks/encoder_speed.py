"""DINOv2 ViT-S on one image and one thread, in each way that this processor has."""

import argparse
import functools
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import onnxruntime
import torch
import torch.nn.functional as F
from onnxruntime.quantization import quantize_dynamic
from timing import print_header, print_row, race
from torch import Tensor, nn

from mmseg_iaffinity import load_model
from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.models.common import arithmetic
from mmseg_iaffinity.models.common.maps import resize_scores
from mmseg_iaffinity.models.common.view import to_batch
from mmseg_iaffinity.runtime.provenance import hardware

WIDTH, BLOCKS, PATCH = 384, 12, 14


def sessions(backbone: nn.Module, x: Tensor) -> dict[str, Callable[[], Tensor]]:
    """ONNX Runtime on `x` (1, 3, H, W). Each gives the last level."""
    stream, options = io.BytesIO(), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')
        torch.onnx.export(backbone, (x,), stream, dynamo=False, input_names=['x'])  # type: ignore[arg-type]
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder) / f'{name}.onnx' for name in ('float32', 'int8')}
        paths['float32'].write_bytes(stream.getvalue())
        quantize_dynamic(
            *paths.values(), op_types_to_quantize=['MatMul'], per_channel=True, reduce_range=True
        )
        found = {name: onnxruntime.InferenceSession(path, options) for name, path in paths.items()}

    def run(session: Any) -> Tensor:
        return torch.from_numpy(session.run(None, {'x': x.numpy()})[-1])

    return {f'ONNX Runtime, {name}': functools.partial(run, s) for name, s in found.items()}


def limit(side: int, dtype: torch.dtype | None) -> float:
    """Milliseconds for the encoder's products alone, at the rate of one large product."""
    tokens = round(side / PATCH) ** 2 + 1
    work = BLOCKS * tokens * WIDTH * (12 * WIDTH + 2 * tokens)
    layer, x = nn.Linear(1024, 1024), torch.randn(1024, 1024, dtype=dtype)
    with arithmetic.computing_in(dtype):
        return race({'': lambda: arithmetic.linear(layer, x)})[''] * work / 1024**3


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--image', type=Path, help='a photograph for the cosines; default: noise')
    parser.add_argument('--sides', type=int, nargs='+', default=[224, 448])
    args = parser.parse_args()
    torch.set_num_threads(1)
    encoder: Any = load_model('voc-objects', 'cpu').encoder
    noise = torch.randint(256, (1, 3, 64, 64))
    image = encoder.normalize(to_batch([read_image(args.image)]) if args.image else noise)
    exact, default = map(arithmetic.fastest_packing, (True, False))
    ways = {'plain torch': None, 'ours, float32': exact}
    ways |= {'ours, bfloat16': default} if default != exact else {}

    def ours(x: Tensor, dtype: torch.dtype | None) -> Tensor:
        with arithmetic.computing_in(dtype):
            return encoder.backbone(x)[-1]

    for side in args.sides:
        x = resize_scores(image, (side, side))
        contenders = {name: functools.partial(ours, x, dtype) for name, dtype in ways.items()}
        calls: dict[str, Any] = {**contenders, **sessions(encoder.backbone, x)}
        times, plain = race(calls), calls['plain torch']()
        times['the limit, float32'] = limit(side, exact)
        times |= {'the limit, bfloat16': limit(side, default)} if default != exact else {}
        title = f'{side} x {side}, one thread of {hardware([])["cpu"]}'
        print_header(title, 'encoder', 'ms', 'plain / this', 'mean cosine to plain; least')
        for name, ms in times.items():
            cosines = F.cosine_similarity(calls[name](), plain) if name in calls else None
            alike = '' if cosines is None else f'{cosines.mean():.4f}; {cosines.min():.2f}'
            print_row(name, f'{ms:.0f}', f'{times["plain torch"] / ms:.2f}', alike)


if __name__ == '__main__':
    main()
