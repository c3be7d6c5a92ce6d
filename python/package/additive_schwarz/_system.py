"""An assembled equation."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from . import _data, _native
from ._arrays import Floats
from ._data import Data
from ._layout import unflattened
from ._mesh import Mesh
from ._parts import Part, native_part
from ._result import Callback, Result, controls, converged
from ._terms import Coverage


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a functional of the solution by a system's data.

    Attributes:
        load: By a point source at each node: the adjoint. Times `mesh.weights(part)`, it is by a Neumann flux.
        source: By g at each node. Times `-system.reactions(u)`, it is by a factor on the term.
        dirichlet: By the Dirichlet value at each node, and zero at the others.
        diffusion: By κ in each cell, or in each voxel of a `Grid`.
    """

    load: Floats
    source: Floats
    dirichlet: Floats
    diffusion: Floats


class System:
    """What `Equation.assemble` returns. It solves, gives fluxes and derivatives, and takes new data.

    All arrays are by node of its `mesh`. Once it has been changed or given a start, it keeps its solver's set-up. A
    setter that fails changes nothing. One that is called while the system is in use raises `RuntimeError`.
    """

    def __init__(self, native: _native.System, mesh: Mesh, coverages: list[Coverage]) -> None:
        self._native, self._mesh, self._coverages = native, mesh, coverages

    @property
    def mesh(self) -> Mesh:
        """The mesh or the grid."""
        return self._mesh

    def solve(
        self,
        x0: ArrayLike | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> Result:
        """As the function `solve`. The result's `x` includes the Dirichlet nodes."""
        start, mesh = None if x0 is None else self._mesh._by_node("x0", x0), self._mesh
        options = controls(start, tol, maxiter, callback)
        if callback is not None:
            options = options._replace(callback=lambda x: callback(mesh._shaped(x)))
        outcome = self._native.solve(options)
        return self._covered(converged(Result, outcome, x=mesh._shaped(outcome["x"])))

    def flux(self, u: ArrayLike, part: Part = None) -> float:
        """The outward flux −κ∂u/∂n of a solution through a part of the boundary, or into fixed nodes.

        It comes from the residual, so fluxes, sources and reactions balance to the solver's accuracy.
        """
        return self._native.flux(self._mesh._by_node("u", u), native_part("part", part))

    def energy(self, u: ArrayLike, region: Part = None) -> float:
        """The integral of ½κ|∇u|² + φ(u) over a region."""
        return self._native.energy(self._mesh._by_node("u", u), native_part("region", region))

    def reactions(self, u: ArrayLike) -> Floats:
        """The member of ∂φ(u) that balances the equation at each node, such as a contact pressure."""
        return self._mesh._shaped(self._native.reactions(self._mesh._by_node("u", u)))

    def sensitivity(self, u: ArrayLike, derivative: ArrayLike, tol: float | None = None) -> Sensitivity:
        """The gradient of a functional J(u) by the data, at a solution `u`, for one linear solve.

        `derivative` has ∂J/∂uᵢ for each node, so for J = ∫u it is `mesh.weights()`. Nodes on a kink or a bound are
        held there.
        """
        mesh = self._mesh
        outcome, derivatives = self._native.sensitivity(
            mesh._by_node("u", u), mesh._by_node("derivative", derivative), controls(None, tol, None, None)
        )
        adjoint = converged(Result, outcome, x=mesh._shaped(outcome["x"])).x
        assert derivatives is not None
        source, dirichlet, by_simplex = derivatives
        # A voxel's simplices follow each other.
        by_cell = by_simplex.reshape(*mesh._cell_shape[::-1], -1).sum(axis=-1)
        return Sensitivity(
            adjoint, mesh._shaped(source), mesh._shaped(dirichlet), unflattened(by_cell, mesh._cell_shape)
        )

    def set_previous(self, u: ArrayLike) -> None:
        """Replaces u₀ in the mass term, for the next time step."""
        self._native.set_previous(self._mesh._by_node("u", u))

    def set_source(self, source: Data) -> None:
        """Replaces g everywhere, but for its point sources."""
        self._set("source", source, None, is_region=True)

    def set_dirichlet(self, value: Data, part: Part = None) -> None:
        """Replaces the Dirichlet values on a part, all of whose nodes were assembled with one."""
        self._set("dirichlet", value, part, is_region=False)

    def set_neumann(self, flux: Data, part: Part = None) -> None:
        """Replaces the flux of the Neumann or Robin condition on a part of the boundary."""
        self._set("neumann", flux, part, is_region=False)

    def set_mass(self, mass: Data, region: Part = None) -> None:
        """Replaces c in the mass term in a region."""
        self._set("mass", mass, region, is_region=True)

    def set_diffusion(self, diffusion: Data, region: Part = None) -> None:
        """Replaces κ in a region. At order 2 it takes no function."""
        cells = native_part("region", region)
        self._native.set_data("diffusion", cells, _data.diffusion("diffusion", diffusion, self._mesh, cells))

    def _set(self, kind: str, value: Data, part: Part, *, is_region: bool) -> None:
        where = native_part("region" if is_region else "part", part)
        self._native.set_data(kind, where, _data.field(kind, value, self._mesh, where, is_region=is_region))

    def _covered(self, result: Result) -> Result:
        for coverage in self._coverages:
            coverage.check(result.x)
        return result
