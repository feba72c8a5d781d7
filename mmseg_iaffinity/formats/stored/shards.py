"""Arrays for each image of a split, packed into shard files.

A shard is written whole or not at all, which makes it the unit of resuming and of dividing work
among devices. It starts with a table of little-endian int64, one row for each image and field:
offset, bytes, dtype, compressed, dimensions, and three sizes. Readers keep no state, so memory
does not grow with the data and forked workers can share them.
"""

import contextlib
import functools
import io
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import UserError
from ..files import atomic

SHARD_SIZE = 32
MAX_FIELDS = 8
_ROW = struct.Struct('<8q')
FLOAT8, MOST_FLOAT8 = np.dtype('V1'), 448  # the bytes of torch's float8_e4m3fn, which numpy lacks
_DTYPES = [np.dtype(name) for name in ('u1', '<i2', '<i4', '<f2', '<f4', FLOAT8)]


def as_float8(array: np.ndarray) -> np.ndarray:
    """Floats, to be stored in a byte each. They are read back as float16."""
    import torch

    values = torch.from_numpy(array).clamp(-MOST_FLOAT8, MOST_FLOAT8).to(torch.float8_e4m3fn)
    return values.view(torch.uint8).numpy().view(FLOAT8)


@functools.cache
def _float8_values() -> np.ndarray:
    import torch

    return torch.arange(256, dtype=torch.uint8).view(torch.float8_e4m3fn).half().numpy()


def _widened(array: np.ndarray) -> np.ndarray:
    return _float8_values().take(array.view(np.uint8)) if array.dtype == FLOAT8 else array


class _Entry(NamedTuple):
    offset: int
    size: int
    dtype: np.dtype
    packed: int
    shape: list[int]


def _read(file: io.FileIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def shards(count: int) -> list[range]:
    """The image numbers of each shard."""
    return [range(i, min(i + SHARD_SIZE, count)) for i in range(0, count, SHARD_SIZE)]


class ArrayStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, index: int) -> str:
        return f'{self.folder}/{index // SHARD_SIZE:05d}.bin'

    def write(self, shard: range, records: Iterable[Sequence[np.ndarray]]) -> None:
        """Store one record for each image of `shard`. Integer arrays are compressed."""
        table = bytearray(SHARD_SIZE * MAX_FIELDS * _ROW.size)
        with atomic(Path(self.path(shard[0]))) as file:
            file.write(table)
            for slot, record in zip(range(len(shard)), records, strict=True):
                if len(record) > MAX_FIELDS:
                    raise UserError(f'At most {MAX_FIELDS} feature levels can be cached.')
                for field, array in enumerate(record):
                    packed = array.dtype.kind in 'iu'
                    data = zlib.compress(array.tobytes(), 1) if packed else array.tobytes()
                    row = file.tell(), len(data), _DTYPES.index(array.dtype), packed, array.ndim
                    at = (slot * MAX_FIELDS + field) * _ROW.size
                    _ROW.pack_into(table, at, *row, *(*array.shape, 0, 0, 0)[:3])
                    file.write(data)
            file.seek(0)
            file.write(table)

    def read(self, index: int, field: int = 0) -> np.ndarray:
        return self.stack([index], field)[0]

    def fields(self, index: int) -> list[np.ndarray]:
        """An image's whole record."""
        found: list[np.ndarray] = []
        with contextlib.suppress(IndexError):
            while len(found) < MAX_FIELDS:
                found.append(self.stack([index], len(found))[0])
        return found

    @contextlib.contextmanager
    def _opened(self, index: int, field: int) -> Iterator[tuple[io.FileIO, _Entry]]:
        """A shard's file, and where in it one field of an image lies."""
        try:
            with open(self.path(index), 'rb', buffering=0) as file:
                at = (index % SHARD_SIZE * MAX_FIELDS + field) * _ROW.size
                offset, size, dtype, packed, ndim, *shape = _ROW.unpack(_read(file, at, _ROW.size))
                if not offset:
                    raise IndexError(f'there is no level {field} in the cached features')
                yield file, _Entry(offset, size, _DTYPES[dtype], packed, shape[:ndim])
        except (OSError, ValueError, struct.error, zlib.error) as error:
            raise UserError(
                f'{self.path(index)} is damaged ({error}). Delete its folder and run again.'
            ) from None

    def shape(self, index: int, field: int = 0) -> tuple[int, ...]:
        with self._opened(index, field) as (_, entry):
            return tuple(entry.shape)

    def stack(self, indices: Sequence[int], field: int = 0) -> np.ndarray:
        """One field of several images, which must have one shape, read straight into place."""
        out = np.empty(0)
        for position, index in enumerate(indices):
            with self._opened(index, field) as (file, (offset, size, dtype, packed, shape)):
                if position == 0:
                    out = np.empty((len(indices), *shape), dtype)
                if not out.size:
                    continue
                target = out[position : position + 1].reshape(-1).view(np.uint8).data
                if packed:
                    target[:] = zlib.decompress(_read(file, offset, size))
                    continue
                file.seek(offset)
                if file.readinto(target) != size or size != len(target):
                    raise ValueError('it is cut short')
        return _widened(out)

    def cells(self, index: int, field: int, places: Sequence[int]) -> np.ndarray:
        """(places, C) of a field of floats (h, w, C). A place is row * w + column."""
        with self._opened(index, field) as (file, (offset, _, dtype, _, shape)):
            step = shape[2] * dtype.itemsize
            data = b''.join([_read(file, offset + place * step, step) for place in places])
            return _widened(np.frombuffer(data, dtype).reshape(len(places), shape[2]))


class PartialStore(ArrayStore):
    """Some images have empty records. Reading one of those computes it, with `record`."""

    def __init__(self, folder: Path, record: Callable[[int], Sequence[np.ndarray]]) -> None:
        super().__init__(folder)
        self.record = record

    def read(self, index: int, field: int = 0) -> np.ndarray:
        try:
            return super().read(index, field)
        except IndexError:
            return self.record(index)[field]
