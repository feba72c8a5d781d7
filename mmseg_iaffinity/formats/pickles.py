"""Pickled `.npy` files, read without running them: only arrays and plain values get through."""

import codecs
import io
import math
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UserError
from .files import read_bytes


def _load_storage(data: bytes) -> Any:
    import torch

    return torch.load(io.BytesIO(data), map_location='cpu', weights_only=True)


def _rebuild_tensor(storage: Any, offset: int, size: tuple, stride: tuple, *_: Any) -> np.ndarray:
    import torch

    flat = torch.empty(0, dtype=storage.dtype).set_(storage)
    return flat.as_strided(size, stride, offset).numpy()  # as_strided checks the bounds


def _no_call(*_: Any) -> None:
    raise pickle.UnpicklingError('it builds an array from raw memory')


class _Dtype:
    """Stands in for numpy's, whose pickled state can claim that numbers are pointers."""

    def __init__(self, code: str, *_: Any) -> None:
        if not re.fullmatch(r'[biufOSU]\d{0,4}', code):
            raise pickle.UnpicklingError('it holds more than numbers and text')
        self.real = np.dtype('O' if code.startswith('O') else code)

    def __setstate__(self, state: tuple) -> None:
        self.real = self.real.newbyteorder(state[1])


class _Array(np.ndarray):
    def __setstate__(self, state: tuple) -> None:  # type: ignore[override]
        *version, shape, dtype, fortran, data = state
        # numpy would read past the end of a list that is too short.
        if dtype.real.hasobject and len(data) != math.prod(shape):
            raise pickle.UnpicklingError('an array does not match its shape')
        super().__setstate__((*version, shape, np.dtype(dtype.real.str), fortran, data))


def _reconstruct(*_: Any) -> np.ndarray:
    return _Array(0)  # the state that follows in the pickle fills it


def _scalar(dtype: _Dtype, data: bytes | str) -> Any:
    return np.frombuffer(data.encode('latin1') if isinstance(data, str) else data, dtype.real)[0]


_ALLOWED = {
    ('numpy', 'ndarray'): _no_call,
    ('numpy', 'dtype'): _Dtype,
    ('numpy.core.multiarray', '_reconstruct'): _reconstruct,
    ('numpy.core.multiarray', 'scalar'): _scalar,
    ('collections', 'OrderedDict'): dict,
    ('_codecs', 'encode'): lambda text, _: codecs.encode(text, 'latin1'),
    # IRN's CAM files hold torch tensors.
    ('torch._utils', '_rebuild_tensor_v2'): _rebuild_tensor,
    ('torch.storage', '_load_from_bytes'): _load_storage,
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        allowed = _ALLOWED.get((module.replace('numpy._core', 'numpy.core'), name))
        if allowed is None:
            raise pickle.UnpicklingError(f'it asks to run {module}.{name}')
        return allowed


def read_npy_dict(path: Path) -> dict:
    """The dict that `np.save(path, some_dict)` stored."""
    stream = io.BytesIO(read_bytes(path))
    try:
        old = np.lib.format.read_magic(stream) == (1, 0)
        (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
            stream
        )
        found = _Unpickler(stream, encoding='latin1').load().item()
    except Exception as error:  # a broken pickle can raise anything
        raise UserError(f'{path} is not a saved dict of arrays: {error}.') from None
    if not isinstance(found, dict):
        raise UserError(f'{path} is not a saved dict of arrays.')
    return found
