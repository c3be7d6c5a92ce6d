"""Equations on meshes and grids."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from numpy.typing import ArrayLike

from . import _data, _native, _wire
from ._arrays import Floats, Function, count, finite, instance, padded, real, reals, shaped
from ._data import ByEdge, Data
from ._grid import Grid
from ._layout import flattened
from ._mesh import Mesh, wrapped
from ._parts import by_part
from ._result import Result, converged
from ._system import System
from ._terms import Coverage, Term, sampled

T = TypeVar("T")
# The keys are parts. `Mapping` is invariant in them, so their union would refuse a `dict[str, T]`.
OnParts: TypeAlias = T | Mapping[Any, T] | None


@dataclass(frozen=True, eq=False)
class AdaptiveResult(Result):
    """The `Result` on the last mesh of an adaptive solve.

    Attributes:
        system: The system on that mesh, which is `system.mesh`.
        accuracy: The estimated relative error in the energy norm, against the differential equation's solution.
    """

    system: System
    accuracy: float


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation −∇·(κ∇u) + c(u − u₀) + ∂φ(u) ∋ g, with its boundary conditions. `assemble` checks it.

    Data are a number, an array by node, a `ByCell` array, or a vectorised function `f(x, y)` or `f(x, y, z)`. They hold
    on the whole domain or boundary, unless a dictionary gives them by part. Where parts overlap, a later diffusion or
    Dirichlet value replaces an earlier one, and all else adds up. Boundary without a condition is insulating.

    Attributes:
        mesh: A `Mesh` or a `Grid`.
        term: φ in the volume.
        diffusion: κ, which is 1 wherever none is given. A tensor takes two more axes. A `Grid` takes `ByEdge` too.
        source: g.
        mass: c, such as one over a time step. u₀ is zero until `System.set_previous` gives it.
        dirichlet: The value of u.
        neumann: The inward flux κ∂u/∂n.
        robin: A pair (α, h), for κ∂u/∂n + αu = h.
        boundary_term: A term ψ, for κ∂u/∂n + ∂ψ(u) ∋ h: radiation, contact or friction.
        point_sources: Pairs of a point and a strength.
    """

    mesh: Mesh
    term: OnParts[Term] = None
    _: KW_ONLY
    diffusion: OnParts[Data | ByEdge] = None
    source: OnParts[Data] = None
    mass: OnParts[Data] = None
    dirichlet: OnParts[Data] = None
    neumann: OnParts[Data] = None
    robin: OnParts[tuple[Data, Data]] = None
    boundary_term: OnParts[Term] = None
    point_sources: Sequence[tuple[ArrayLike, float]] = ()

    def __post_init__(self) -> None:
        instance("mesh", self.mesh, Mesh)
        if not isinstance(self.point_sources, Sequence):
            raise TypeError(f"point_sources must be a sequence of pairs, not {type(self.point_sources).__name__}")

    def assemble(self) -> System:
        """The discrete system. It keeps its own copy of the data."""
        lattice = self.mesh._lattice if isinstance(self.mesh, Grid) else None
        description, (terms, coverages) = self._description(is_deferred=False), self._terms_on(self.mesh)
        return System(_native.System(self.mesh._native, lattice, description, terms), self.mesh, coverages)

    def solve_adaptively(
        self, accuracy: float, *, max_unknowns: int | None = None, curved: OnParts[Function] = None
    ) -> AdaptiveResult:
        """Solves, and refines the mesh where the error is large, until the relative error is at most `accuracy`.

        The error is estimated in the energy norm. Functions are evaluated anew on each mesh, and arrays are carried
        over. A mesh `with_order(2)` is nearly always the faster.

        Args:
            accuracy: A number between 0 and 1.
            max_unknowns: The most nodes of a mesh. The default is five million.
            curved: For a boundary, a function that returns the coordinates of nearby points on its true shape.

        Raises:
            ConvergenceError: The accuracy was not reached. Its `result` is that of the last mesh.
        """
        if isinstance(self.mesh, Grid):
            raise TypeError("a Grid cannot be refined locally: use Mesh.box")
        native, outcome, reached = _native.solve_adaptively(
            self.mesh._native,
            self._description(is_deferred=True),
            lambda mesh: self._terms_on(wrapped(mesh))[0],
            real("accuracy", accuracy),
            None if max_unknowns is None else count("max_unknowns", max_unknowns),
            [(part, _data.curve(name, onto, self.mesh.dimension)) for name, part, onto in by_part("curved", curved)],
        )
        mesh = wrapped(native.mesh())
        system = System(native, mesh, self._terms_on(mesh)[1])
        result = converged(AdaptiveResult, outcome, system=system, accuracy=reached)
        system._covered(result)
        return result

    def _description(self, *, is_deferred: bool) -> _wire.Description:
        mesh = self.mesh
        in_region = partial(_data.field, mesh=mesh, is_region=True, is_deferred=is_deferred)
        on_boundary = partial(in_region, is_region=False)
        diffusion = partial(_data.diffusion, mesh=mesh, is_deferred=is_deferred)
        conditions = [(name, part, (0.0, flux)) for name, part, flux in by_part("neumann", self.neumann)]
        conditions += [(name, part, _pair(name, pair)) for name, part, pair in by_part("robin", self.robin)]
        return _wire.Description(
            [(part, diffusion(name, data, region=part)) for name, part, data in self._by_region("diffusion")],
            [(part, in_region(name, data, part=part)) for name, part, data in self._by_region("mass")],
            [(part, in_region(name, data, part=part)) for name, part, data in self._by_region("source")],
            [(part, on_boundary(name, data, part=part)) for name, part, data in by_part("dirichlet", self.dirichlet)],
            [
                (part, on_boundary(name, transfer, part=part), on_boundary(name, flux, part=part))
                for name, part, (transfer, flux) in conditions
            ],
            [self._point_source(f"point_sources[{k}]", pair) for k, pair in enumerate(self.point_sources)],
        )

    def _by_region(self, argument: str) -> list[tuple[str, _wire.Part, Any]]:
        entries = list(by_part(argument, getattr(self, argument)))
        for name, region, _ in entries:
            if region is not None and isinstance(self.mesh, Grid):
                raise ValueError(f"{name} is for a region, but a Grid has none: give an array")
        return entries

    def _point_source(self, name: str, pair: object) -> tuple[list[float], float]:
        point, strength = _pair(name, pair)
        at = shaped(f"{name}[0]", finite(f"{name}[0]", reals(f"{name}[0]", point)), (self.mesh.dimension,))
        return [float(coordinate) for coordinate in padded(at)], real(f"{name}[1]", strength)

    def _terms_on(self, mesh: Mesh) -> tuple[list[_wire.PlacedTerm], list[Coverage]]:
        """On the equation's own mesh, or on a refinement of it."""
        placed, coverages = [], []
        for is_region, entries in (
            (True, self._by_region("term")),
            (False, by_part("boundary_term", self.boundary_term)),
        ):
            for name, part, term in entries:
                if mesh is not self.mesh and not isinstance(part, str | int | None):
                    raise ValueError(f"{name} is on a list of nodes, which cannot be refined: name that part")
                summands, tables = sampled(instance(name, term, Term), partial(self._parameter, mesh, part, is_region))
                placed.append((summands, part, not is_region))
                for table in tables:
                    weights = mesh._native.weights(part, mesh.dimension - (not is_region))
                    coverages.append(table._replace(factors=table.factors * weights))
        return placed, coverages

    def _parameter(self, mesh: Mesh, part: _wire.Part, is_region: bool, name: str, value: Floats | Function) -> Floats:
        if callable(value):
            return _data.at_nodes(name, value, mesh, part, is_region=is_region)
        values = flattened(name, value, self.mesh.shape)
        return values if mesh is self.mesh else self.mesh._native.transfer(finite(name, values), mesh._native)


def _pair(name: str, value: object) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a pair, not {value!r}")
    return value[0], value[1]
