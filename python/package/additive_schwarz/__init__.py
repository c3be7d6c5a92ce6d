"""Schwarz and multilevel solvers for convex semilinear elliptic problems.

`solve` minimises ½xᵀAx − bᵀx + Σᵢ wᵢφᵢ(xᵢ) for a sparse matrix A and a convex `Term` φ. `Equation` poses
−∇·(κ∇u) + ∂φ(u) ∋ g on a `Mesh` or a `Grid`.
"""

from ._data import ByEdge
from ._decomposition import Decomposition
from ._equation import AdaptiveResult, Equation
from ._grid import Grid
from ._layout import ByCell
from ._mesh import Mesh
from ._native import VERSION as _VERSION
from ._piecewise import Piecewise
from ._result import ConvergenceError, Result
from ._solvers import AdditiveSchwarz, Multilevel, solve
from ._system import Sensitivity, System
from ._terms import L1, Bounds, Exponential, Ions, Monomial, Sinh, Term

__version__ = _VERSION
__all__ = [
    "L1",
    "AdaptiveResult",
    "AdditiveSchwarz",
    "Bounds",
    "ByCell",
    "ByEdge",
    "ConvergenceError",
    "Decomposition",
    "Equation",
    "Exponential",
    "Grid",
    "Ions",
    "Mesh",
    "Monomial",
    "Multilevel",
    "Piecewise",
    "Result",
    "Sensitivity",
    "Sinh",
    "System",
    "Term",
    "solve",
]
