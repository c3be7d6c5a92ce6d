"""The forms in which the compiled part takes its arguments. All arrays in them are flat."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._arrays import Floats, Indices

Part = str | int | Indices | None
# The name of a built-in term or a table, and its parameters.
Summand = tuple[str | Floats, list[Floats | float]]
# The flag is set for a boundary.
PlacedTerm = tuple[list[Summand], Part, bool]
# From three coordinates for each point to its values.
Sampled = Callable[[Floats], Floats]
# The layout, the values, and whether they are tensors.
Data = tuple[str, Floats | list[Floats] | Sampled, bool]
# A grid's shape, spacing and origin.
Lattice = tuple[list[int], list[float], list[float]]
# The fields of a `Result`.
Outcome = dict[str, Any]


class Controls(NamedTuple):
    x0: Floats | None
    tol: float | None
    maxiter: int | None
    callback: Callable[[Floats], object] | None


class Description(NamedTuple):
    diffusions: list[tuple[Part, Data]]
    masses: list[tuple[Part, Data]]
    sources: list[tuple[Part, Data]]
    dirichlet: list[tuple[Part, Data]]
    robin: list[tuple[Part, Data, Data]]
    point_sources: list[tuple[list[float], float]]
