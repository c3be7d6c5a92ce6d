"""Solving with your own matrix."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _native
from ._arrays import Floats, Function, finite, flat, instance, reals, require, shaped, vector
from ._decomposition import Decomposition
from ._matrix import Imported, Sparse, square_matrix
from ._result import Callback, Result, controls, converged
from ._terms import Term, sampled


def solve(
    A: Sparse,
    b: ArrayLike,
    term: Term | None = None,
    weights: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimises ½xᵀAx − bᵀx + Σᵢ wᵢφᵢ(xᵢ), which is to solve Ax + w·∂φ(x) ∋ b, by the multilevel method.

    Args:
        A: A symmetric positive semidefinite sparse array or matrix. The solve is in its precision, float32 or float64.
        b: The load.
        term: φ. Without one, the problem is Ax = b.
        weights: w ≥ 0, as a scalar or an array. The default is 1. For finite elements they are the lumped masses, and
            zero in the rows of Dirichlet conditions. Bounds hold whatever the weight.
        x0: A guess. It is projected into the bounds, and passed over if the solver's own start is better.
        tol: The largest relative residual. The estimated error must also be at most 10·tol·max|x|. The default is 1e-8
            in float64 and 1e-5 in float32, or the limit of rounding if that is larger. A `tol` that you give is strict.
        maxiter: The most iterations. The default is 500, or 20,000 for `AdditiveSchwarz`.
        callback: It is called with a copy of the iterate after each iteration, and stops the solve by raising.

    Raises:
        ConvergenceError: The solve has ended early. The best iterate is in its `result`.
        ValueError: A wrong shape or value, a matrix that is not symmetric or not semidefinite, or no minimiser.
        TypeError: A wrong type.
    """
    return Multilevel(A).solve(b, term, weights, x0, tol, maxiter, callback)


class _Solver:
    def __init__(self, matrix: Imported, native: _native.Solver) -> None:
        self._size, self._dtype, self._native = matrix.size, matrix.dtype, native

    def solve(
        self,
        b: ArrayLike,
        term: Term | None = None,
        weights: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> Result:
        """As the function `solve`. The first call makes the set-up, which serves any later load, term and weights."""
        load, factors = self._vector("b", b), self._weights(weights)
        summands, coverages = sampled(Term() if term is None else instance("term", term, Term), self._parameter)
        start = None if x0 is None else self._vector("x0", x0)
        result = converged(Result, self._native.solve(load, factors, summands, controls(start, tol, maxiter, callback)))
        for coverage in coverages:
            coverage._replace(factors=coverage.factors * factors).check(result.x)
        return result

    def aspreconditioner(self) -> "LinearOperator[np.floating[Any]]":
        """A symmetric positive definite approximation of A⁻¹, for the argument `M` of SciPy's solvers."""
        native = self._native.preconditioner()

        def apply(x: Floats) -> Floats:
            return native.apply(self._vector("x", x))

        return LinearOperator((self._size, self._size), matvec=apply, rmatvec=apply, dtype=self._dtype)

    def _vector(self, name: str, value: object) -> Floats:
        return vector(name, value, self._size, self._dtype)

    def _weights(self, value: object) -> Floats:
        weights = finite("weights", reals("weights", 1 if value is None else value, self._dtype))
        require("weights", weights, weights >= 0, "must not be negative")
        return self._vector("weights", weights) if weights.ndim else np.full(self._size, weights)

    def _parameter(self, name: str, value: Floats | Function) -> Floats:
        if callable(value):
            raise TypeError(f"{name} is a function, but a matrix has no coordinates: give an array")
        return flat(shaped(name, value, (self._size,)))


class Multilevel(_Solver):
    """The default solver, for many solves with one matrix. It takes no tuning, and its preconditioner is a V-cycle.

    It keeps its own copy of `A`. Threads may share it.
    """

    def __init__(self, A: Sparse) -> None:
        matrix = square_matrix(A)
        super().__init__(matrix, _native.Solver.multilevel(matrix.native))


class AdditiveSchwarz(_Solver):
    """The additive Schwarz method, which minimises the energy on each subdomain and adds up the corrections.

    It keeps its own copy of `A`. Threads may share it. `Multilevel` is several times faster.

    Args:
        A: The matrix, as for `solve`.
        decomposition: The default is `Decomposition(A)`.
        step: How the corrections become a step. "fixed" is the rule of Park's paper, and "conjugate" the fastest.
        composition: "hybrid" takes coarse steps before and after the subdomains, and "multiplicative" takes the
            subdomains colour by colour too. It holds for the preconditioner as well.
        safeguard: What the multilevel solver may do: "check" the error of the result, also "finish" a solve that is
            not going to converge, or nothing. `Result.events` tells what it did.
    """

    def __init__(
        self,
        A: Sparse,
        decomposition: Decomposition | None = None,
        *,
        step: Literal["conjugate", "fixed", "backtracking", "momentum"] = "conjugate",
        composition: Literal["additive", "hybrid", "multiplicative"] = "additive",
        safeguard: Literal["finish", "check", "off"] = "finish",
    ) -> None:
        matrix, split = square_matrix(A), None
        if decomposition is not None:
            split, size = instance("decomposition", decomposition, Decomposition)._native, decomposition._size
            if size != matrix.size:
                raise ValueError(f"decomposition is of {size} unknowns, but A has {matrix.size}")
        names = (
            instance("step", step, str),
            instance("composition", composition, str),
            instance("safeguard", safeguard, str),
        )
        super().__init__(matrix, _native.Solver.schwarz(matrix.native, split, *names))
