"""A finished model as one ONNX graph of standard operators.

torch traces the networks. A trace would unroll the scan for one size of image, so that is added
as ONNX's own `Scan`.
"""

import copy
import functools
import io
import json
import warnings
from typing import Any

import numpy as np
import onnx
import torch
import torch.nn.functional as F
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

from ..errors import UserError
from ..models.common.view import CELL, MOST_OBLONG, SMALLEST_SIDE
from ..models.heads.hidden import HiddenMaps
from ..models.networks.pairwise import PairwiseNetwork
from ..models.segmentor import IAffinitySegmentor, score_images
from ..models.test_time_views import AtTest

ONNX_FORMAT, OPSET = 1, 17
DIRECTIONS = range(4)
GATES = [f'spn/gates{direction}' for direction in DIRECTIONS]


def _along_scan(gates: Tensor, direction: int) -> Tensor:
    """(T, 4, G, L) from (3, G, H, W): the gates, zero towards the outside, and the pixel's own."""
    lines = gates.permute(3, 0, 1, 2) if direction < 2 else gates.permute(2, 0, 1, 3)
    inner = lines[:-1] if direction % 2 else lines[1:]
    lines = F.pad(inner, (0, 0, 0, 0, 0, 0, *((0, 1) if direction % 2 else (1, 0))))
    three = F.pad(lines[:, 0, :, 1:], (1, 0)), lines[:, 1], F.pad(lines[:, 2, :, :-1], (0, 1))
    return torch.stack([*three, 1 - torch.stack(three).sum(0)], 1)


def _adaptive_average(bins: Any, x: Tensor) -> Tensor:
    """`AdaptiveAvgPool2d` of (N, C, h, w) as two products, which ONNX can do at any size."""
    matrices = []
    for count, side in zip(np.broadcast_to(bins, 2).tolist(), x.shape[2:]):
        ends, cells = torch.arange(count + 1)[:, None] * side, torch.arange(side) * count
        inside = ((cells + count > ends[:-1]) & (cells < ends[1:])).to(x.dtype)
        matrices.append(inside / inside.sum(1, keepdim=True))
    return matrices[0] @ x @ matrices[1].transpose(0, 1)


class _BeforeScan(nn.Module):
    def __init__(self, model: IAffinitySegmentor) -> None:
        super().__init__()
        self.model = copy.deepcopy(model)
        for part in self.model.modules():
            # After a resize the exporter no longer knows the channels, unless weights tell it.
            if isinstance(part, nn.BatchNorm2d) and not part.affine:
                part.weight = nn.Parameter(torch.ones(part.num_features))
                part.bias = nn.Parameter(torch.zeros(part.num_features))
            elif isinstance(part, nn.AdaptiveAvgPool2d):
                part.forward = functools.partial(_adaptive_average, part.output_size)  # type: ignore[method-assign]

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        """What is to be propagated (C, h, w), and each direction's gates, for `image` (H, W, 3)."""
        model, stride = self.model, self.model.view.score_stride
        inputs = model.extract_feat(image.permute(2, 0, 1)[None])
        grid = [(side + stride - 1) // stride for side in image.shape[:2]]
        networks = dict(unary=model.unary, pairwise=None, classifier=model.classifier)
        scores = score_images(inputs, grid, None, **networks)[0][0]
        if model.pairwise is None:
            return (scores,)
        gates = model.pairwise.gates(inputs, grid)[0][0]
        scores = scores if model.pairwise.on_logits else scores.softmax(0)
        if model.pairwise.hidden:
            scores = model.pairwise.hidden.encode(scores[None])[0]
        return scores, *(_along_scan(gates[direction], direction) for direction in DIRECTIONS)


class _Nodes:
    """Appends nodes to a graph, and names their outputs."""

    def __init__(self, graph: onnx.GraphProto, prefix: str) -> None:
        self.graph, self.prefix = graph, prefix

    def __call__(self, kind: str, *inputs: Any, name: str = '', **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        name = name or f'{self.prefix}{len(self.graph.node)}'
        outputs = [f'{name}/last'] * (kind == 'Scan') + [name]
        self.graph.node.append(helper.make_node(kind, names, outputs, **attributes))
        return name

    def constant(self, value: Any) -> str:
        array = np.array(value.detach().cpu() if isinstance(value, Tensor) else value, order='C')
        array = array.astype(np.float32 if array.dtype.kind == 'f' else np.int64)
        return self('Constant', value=numpy_helper.from_array(array))


def _floats(*names: str) -> list[onnx.ValueInfoProto]:
    return [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in names]


def _one_line(prefix: str) -> onnx.GraphProto:
    """The body of the scan: the states (C, L) of a line, from those of the line before."""
    before, x, gates, state, out = (
        f'{prefix}{n}' for n in ('before', 'x', 'gates', 'state', 'out')
    )
    body = helper.make_graph([], prefix, _floats(before, x, gates), _floats(state, out))
    add = _Nodes(body, prefix)
    padded = add('Pad', before, [0, 1, 0, 1])
    sources = (
        add('Slice', padded, [0], [-2], [1]),
        before,
        add('Slice', padded, [2], [1 << 62], [1]),
        x,
    )
    terms = [add('Mul', add('Gather', gates, i), source) for i, source in enumerate(sources)]
    add('Identity', add('Sum', *terms, name=state), name=out)
    return body


def _propagate(add: _Nodes, x: str, merge: str) -> str:
    """One pass in the four directions over `x` (C, h, w)."""
    states = []
    for direction in DIRECTIONS:
        there, back = ([2, 0, 1], [1, 2, 0]) if direction < 2 else ([1, 0, 2], [1, 0, 2])
        lines, backwards = add('Transpose', x, perm=there), direction % 2
        scanned = add(
            'Scan',
            add('Gather', lines, 0),  # the first line's gates are zero, so any start would do
            lines,
            GATES[direction],
            body=_one_line(f'{lines}/'),
            num_scan_inputs=2,
            scan_input_directions=[backwards] * 2,
            scan_output_directions=[backwards],
        )
        states.append(add('Transpose', scanned, perm=back))
    return add('Max' if merge == 'max' else 'Mean', *states)


def _decode(add: _Nodes, x: str, hidden: HiddenMaps) -> str:
    """`hidden.decode` of `x` (channels, h, w)."""
    x = add('Resize', add('Unsqueeze', x, [0]), '', [1.0, 1.0, 2.0, 2.0], mode='linear')
    x = add('Relu', add('Conv', x, hidden.mix.weight, hidden.mix.bias, pads=[1] * 4))
    x = add('Conv', x, hidden.classify.weight, hidden.classify.bias, pads=[1] * 4)
    return add('Squeeze', x, [0])


def _trace(model: IAffinitySegmentor) -> onnx.ModelProto:
    image = torch.zeros(*model.view.size_of((168, 232), test=True), 3, dtype=torch.uint8)
    stream, outputs = io.BytesIO(), ['spn/x', *(GATES if model.pairwise else ())]
    fixed = model.view.is_uniform(test=True)
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter('ignore')  # of branches on shapes, which `check` would show up
        torch.onnx.export(
            _BeforeScan(model).eval(),
            (image,),
            stream,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=OPSET,
            input_names=['image'],
            output_names=outputs,
            dynamic_axes=None if fixed else {'image': {0: 'height', 1: 'width'}},
        )
    return onnx.load_from_string(stream.getvalue())


def to_onnx(model: IAffinitySegmentor) -> onnx.ModelProto:
    """Takes `image` and `size`, and gives `mask` and `scores`. See docs/predicting.md."""
    if model.refiner:
        raise UserError(f'The refiner {type(model.refiner).__name__} cannot be exported to ONNX.')
    pairwise = model.pairwise
    if pairwise is not None and type(pairwise).predict is not PairwiseNetwork.predict:
        raise UserError(
            f'{type(pairwise).__name__} has a `predict` of its own, which cannot be exported.'
        )
    proto = _trace(model)
    add, x = _Nodes(proto.graph, 'spn/'), 'spn/x'
    if pairwise is not None:
        for _ in range(pairwise.spn.passes):
            x = _propagate(add, x, pairwise.spn.merge)
        if pairwise.hidden:
            x = _decode(add, x, pairwise.hidden)
        elif not pairwise.on_logits:
            x = add('Log', add('Max', x, pairwise.predict_floor))
    scores = add('Unsqueeze', add('Identity', x, name='scores'), [0])
    shape = add('Concat', [1, model.num_classes], 'size', axis=0)
    best = add('ArgMax', add('Resize', scores, '', '', shape, mode='linear'), axis=1, keepdims=0)
    add('Cast', add('Squeeze', best, [0]), to=TensorProto.UINT8, name='mask')
    describe = helper.make_tensor_value_info
    proto.graph.input.append(describe('size', TensorProto.INT64, [2]))
    del proto.graph.output[:]
    proto.graph.output.append(describe('mask', TensorProto.UINT8, ['rows', 'columns']))
    proto.graph.output.append(describe('scores', TensorProto.FLOAT, [model.num_classes, 'h', 'w']))
    limits = dict(multiple=CELL, most_oblong=MOST_OBLONG, least_side=SMALLEST_SIDE)
    view = {name: getattr(model.view, name) for name in ('size', 'max_side', 'test_scale')}
    resize = {**view, **limits, 'filter': "Pillow's bilinear"}
    about = dict(format=ONNX_FORMAT, classes=model.dataset_meta['classes'], resize=resize)
    if pixels := model.pixels.stated():  # a program that knows nothing of these would misread files
        about |= dict(format=ONNX_FORMAT + 1, pixels=pixels)
    if model.view.test_scale and model.view.test_zoom:  # it would enlarge small images too much
        about |= dict(format=ONNX_FORMAT + 2, resize={**resize, 'test_zoom': model.view.test_zoom})
    helper.set_model_props(proto, {key: json.dumps(value) for key, value in about.items()})
    onnx.checker.check_model(proto)
    return proto


@torch.no_grad()
def check(model: IAffinitySegmentor, data: bytes) -> None:
    """Refuse a graph that differs from `model` on a picture of another shape than the trace's."""
    import onnxruntime

    noise = np.random.default_rng(0).integers(0, 256, (15, 10, 3), np.uint8)
    picture = noise.repeat(13, 0).repeat(13, 1)
    session = onnxruntime.InferenceSession(data, providers=['CPUExecutionProvider'])
    inputs = {'image': model.view.resize(picture, test=True), 'size': np.array(picture.shape[:2])}
    found = torch.from_numpy(session.run(['scores'], inputs)[0])
    wanted = model.image_scores(picture, AtTest())[0]
    if found.shape != wanted.shape or (found.softmax(0) - wanted.softmax(0)).abs().mean() > 2e-3:
        raise ValueError("its scores differ from the model's")
