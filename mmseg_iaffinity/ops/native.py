"""Loads the compiled libraries, and mirrors their C interface."""

import ctypes
import functools
import importlib.util
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p

from torch import Tensor


def _fields(pointers: str, integers: str) -> list:
    return [(name, c_void_p) for name in pointers.split()] + [
        (name, c_int64) for name in integers.split()
    ]


class ScanProblem(ctypes.Structure):
    _fields_ = _fields(
        'x gates grad out grad_gates workspace marks',
        'n c g h w item_size merge chunks threads vector_bytes panel_columns panel_rows',
    )


class GateProblem(ctypes.Structure):
    _fields_ = [
        *_fields(
            'raw grad regions out sums means', 'n g pixels count softmax threads vector_bytes'
        ),
        ('smooth_grad', c_double),
    ]


class CudaProblem(ctypes.Structure):
    _fields_ = _fields(
        'x gates states grad out grad_gates workspace', 'n c g h w item_size tile blocks'
    )


_SIGNATURES: dict[str, dict[str, tuple]] = {
    'cpu': {
        'spn_workspace_bytes': (c_int64, ctypes.POINTER(ScanProblem)),
        'spn_scan': (None, ctypes.POINTER(ScanProblem)),
        'spn_gates': (None, ctypes.POINTER(GateProblem)),
        'spn_planar': (None, c_void_p, c_void_p, *[c_int64] * 5),
    },
    'cuda': {
        'spn_cuda_plan': (c_int64, ctypes.POINTER(CudaProblem)),
        'spn_cuda_launch': (c_char_p, ctypes.POINTER(CudaProblem), c_int, c_void_p),
    },
}


@functools.cache
def library(device_type: str) -> ctypes.CDLL | None:
    """The library for 'cpu' or 'cuda', or None where it was not built or does not load."""
    spec = importlib.util.find_spec(f'{__package__}._spn_{device_type}')
    if spec is None:
        return None
    try:
        loaded = ctypes.CDLL(spec.origin)
    except OSError:
        return None
    for name, (result, *arguments) in _SIGNATURES[device_type].items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


def require(device_type: str) -> ctypes.CDLL:
    loaded = library(device_type)
    if loaded is None:
        raise RuntimeError(f'the {device_type} kernel is not built: install the package with pip')
    return loaded


def address(tensor: Tensor | None) -> int | None:
    return None if tensor is None else tensor.data_ptr()
