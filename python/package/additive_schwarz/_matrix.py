"""SciPy's sparse matrices on their way in."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from . import _native
from ._arrays import flat, shaped

Sparse = sp.sparray | sp.spmatrix


class Imported(NamedTuple):
    native: _native.Matrix
    size: int
    dtype: type[np.floating[Any]]


def square_matrix(matrix: Sparse) -> Imported:
    """The argument A. It is solved in its own precision, and in float64 if it holds integers."""
    rows = _by_rows("A", matrix)
    if rows.shape[0] != rows.shape[1]:
        raise ValueError(f"A has the shape {rows.shape}, but must be square")
    dtype = np.float32 if rows.dtype.type is np.float32 else np.float64
    return Imported(_copied("A", rows, dtype), rows.shape[0], dtype)


def basis_matrix(name: str, matrix: Sparse, size: int) -> _native.Matrix:
    rows = _by_rows(name, matrix)
    if rows.shape[0] != size:
        raise ValueError(f"{name} has {rows.shape[0]} rows, but must have {size}")
    return _copied(name, rows, np.float64)


def _by_rows(name: str, given: Sparse) -> "sp.csr_array[Any]":
    matrix: Any = given
    if not sp.issparse(given):
        raise TypeError(f"{name} must be a SciPy sparse array or matrix, not {type(given).__name__}")
    if matrix.ndim != 2:
        raise ValueError(f"{name} has the shape {matrix.shape}, but must have two dimensions")
    if matrix.dtype.kind not in "biuf" or matrix.dtype.itemsize > 8:
        raise TypeError(f"{name} must hold float32, float64 or integers, not {matrix.dtype}")
    # SciPy's conversions trust the indices, and crash on bad ones. Its checks change a matrix, so they get a twin.
    try:
        if matrix.format == "coo":
            matrix = sp.coo_array((matrix.data, (matrix.row, matrix.col)), shape=matrix.shape)
        elif matrix.format in ("csc", "bsr"):
            matrix = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
            matrix.check_format()
        rows: sp.csr_array[Any] = matrix.tocsr()
    except ValueError as error:
        raise ValueError(f"{name} is malformed: {error}") from None
    return rows


def _copied(name: str, rows: "sp.csr_array[Any]", dtype: DTypeLike) -> _native.Matrix:
    offsets = shaped(f"{name}.indptr", rows.indptr, (rows.shape[0] + 1,))
    width = np.int32 if offsets.dtype == rows.indices.dtype == np.int32 else np.int64
    # The arrays may have room to spare.
    columns, values = rows.indices[: offsets[-1]], rows.data[: offsets[-1]]
    pattern = flat(offsets.astype(width, copy=False)), flat(columns.astype(width, copy=False))
    try:
        return _native.Matrix(rows.shape[1], pattern, flat(values.astype(dtype, copy=False)))
    except ValueError as error:
        raise ValueError(f"in {name}, {error}") from None
