"""`export-onnx`: a model for where there is no torch."""

import argparse
import importlib.util
from pathlib import Path

from ..errors import UserError
from ..formats.outputs import Outputs
from ..runtime.plugins import import_plugins
from ..runtime.stack import import_stack
from .common import add_model_arguments, check_output_file


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_model_arguments(parser)
    parser.add_argument('--out', metavar='FILE', type=Path, required=True, help='an .onnx file')


def run(args: argparse.Namespace) -> None:
    check_output_file(args.out, '--out', '.onnx')
    (outputs := Outputs('export-onnx')).check([args.out])
    if not all(map(importlib.util.find_spec, ['onnx', 'onnxruntime'])):
        raise UserError('export-onnx needs two packages: pip install onnx onnxruntime')
    import_stack()
    import_plugins({'imports': args.imports})
    from ..deploy.loading import load_model
    from ..deploy.portable import check, to_onnx

    model = load_model(args.model, 'cpu', args.weights, exact=True)
    try:
        data = to_onnx(model).SerializeToString()
        check(model, data)
    except UserError:
        raise
    except Exception as error:  # a backbone may use what ONNX lacks
        reason = str(error).strip().partition('\n')[0][:200]
        raise UserError(f'{args.model} cannot be exported to ONNX: {reason}') from error
    outputs.write(args.out, data)
    print(f'Wrote {args.out} ({len(data) / 1e6:.1f} MB), and checked it with ONNX Runtime.')
    if left_out := model.at_test.stated():
        print(f"Warning: the graph sees one view. It leaves out the model's {', '.join(left_out)}.")
