"""Arrays as .npy files of plain numbers, written a piece at a time and read without a copy."""

import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._memory import row_chunks
from .._types import Array
from .record import damaged

# NumPy's own reader takes objects and any Python literal, and allocates what the header claims.
HEADER = re.compile(
    rb"\x93NUMPY\x01\x00(..)\{'descr': '(\|[biu]1|<[iuf][248])', 'fortran_order': (True|False), "
    rb"'shape': \((\d{1,15},|\d{1,15}(?:, \d{1,15}){1,5})\), \} *\n",
    re.DOTALL,
)
LONGEST_HEADER = 512


@dataclass(frozen=True)
class Unheld:
    """A matrix of doubles that may be too large to make at once."""

    shape: tuple[int, int]
    rows: Callable[[slice], Array]


def pieces(array: Array | Unheld) -> Iterator[bytes]:
    """The header, and then the values."""
    if isinstance(array, Unheld):
        dtype, by_column, shape, rows = np.dtype("<f8"), False, array.shape, array.rows
    else:
        # The order in memory decides the order of sums, and so the last digit of a result.
        by_column = array.flags.f_contiguous and not array.flags.c_contiguous
        dtype, laid_out = array.dtype.newbyteorder("<"), array.T if by_column else array
        shape, rows = laid_out.shape, laid_out.__getitem__
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": by_column, "shape": tuple(map(int, array.shape))}
    np.lib.format.write_array_header_1_0(header, fields)
    if not HEADER.fullmatch(header.getvalue()):
        raise TypeError(f"The format has no arrays of {dtype} with the shape {array.shape}.")
    yield header.getvalue()
    for chunk in row_chunks(shape[0], math.prod(shape[1:])):
        yield rows(chunk).astype(dtype, copy=False).tobytes()


def view(content: Array, name: str) -> Array:
    """The array in a file's bytes."""
    header = HEADER.match(content[:LONGEST_HEADER].tobytes())
    if header is None or int.from_bytes(header[1], "little") != header.end() - header.end(1):
        raise damaged(f"{name} is not an array of plain numbers")
    dtype, values = np.dtype(header[2].decode()), content[header.end() :]
    shape = [int(length) for length in header[4].rstrip(b",").split(b",")]
    if math.prod(shape) * dtype.itemsize != len(values):
        raise damaged(f"{name} does not have the size that it states")
    return values.view(dtype).reshape(shape, order="F" if header[3] == b"True" else "C")
