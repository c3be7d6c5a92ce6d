"""Subdomains and coarse spaces."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Indices, count, flat, indices, real, require, shaped
from ._matrix import Sparse, basis_matrix, square_matrix

SPACES = ("auto", "adapted", "nicolaides", "spectral", "none")


class Decomposition:
    """Overlapping subdomains and a coarse space, for `AdditiveSchwarz`.

    Args:
        A: The matrix.
        subdomains: Their number, or the unknowns of each. By default they are small clusters.
        labels: In place of `subdomains`, a label for each unknown, such as METIS gives.
        overlap: The layers of neighbours by which a number of subdomains, or labelled ones, are grown.
        coarse: "adapted" follows the coefficient, "spectral" is GenEO, "nicolaides" has one function for each
            subdomain, and "none" gives the one-level method. A sparse matrix is a basis of your own, by columns.
            "auto" is "adapted", but for the default subdomains, where it depends on the coefficient's jumps.
        threshold: For "spectral", the least eigenvalue that is kept, above 1. A larger one gives a smaller space.
    """

    def __init__(
        self,
        A: Sparse,
        subdomains: int | Iterable[ArrayLike] | None = None,
        *,
        labels: ArrayLike | None = None,
        overlap: int = 1,
        coarse: Literal["auto", "adapted", "nicolaides", "spectral", "none"] | Sparse = "auto",
        threshold: float = 1.25,
    ) -> None:
        matrix = square_matrix(A)
        split = _split(subdomains, labels, matrix.size)
        if isinstance(coarse, str) and coarse not in SPACES:
            raise ValueError(f"coarse is {coarse!r}, but must be a sparse matrix or one of {SPACES}")
        basis = None if isinstance(coarse, str) else basis_matrix("coarse", coarse, matrix.size)
        space: str | None = coarse if isinstance(coarse, str) else "none"
        if space == "auto":
            space = "adapted" if isinstance(split, list) else None
        native = _native.Decomposition(
            matrix.native, split, count("overlap", overlap), space, real("threshold", threshold)
        )
        self._native = native.with_coarse_basis(basis) if basis else native
        self._size = matrix.size

    @property
    def subdomains(self) -> list[Indices]:
        """The unknowns of each subdomain, with its overlap."""
        return self._native.subdomains()

    @property
    def coarse_basis(self) -> "sp.csr_array[np.float64] | None":
        """The matrix whose columns span the coarse space, if there is one."""
        if (arrays := self._native.coarse_basis()) is None:
            return None
        width, offsets, columns, values = arrays
        return sp.csr_array((values, columns, offsets), shape=(self._size, width))


def _split(subdomains: object, labels: object, size: int) -> int | Indices | list[Indices] | None:
    if labels is not None:
        if subdomains is not None:
            raise TypeError("give subdomains or labels, but not both")
        return flat(shaped("labels", indices("labels", labels), (size,)))
    if subdomains is None:
        return None
    if not np.iterable(subdomains):
        return count("subdomains", subdomains)
    return [_unknowns(f"subdomains[{k}]", unknowns, size) for k, unknowns in enumerate(subdomains)]


def _unknowns(name: str, value: object, size: int) -> Indices:
    unknowns = indices(name, value)
    if unknowns.ndim != 1:
        raise ValueError(f"{name} must be a list of unknowns; for a label on each unknown, use `labels`")
    require(name, unknowns, unknowns < size, f"must be below {size}")
    return flat(unknowns)
