"""An equation's coefficients, sources and boundary values, on their way in."""

import numpy as np
from numpy.typing import ArrayLike

from . import _wire
from ._arrays import Floats, Function, Shape, evaluated, finite, flat, padded, reals, shaped
from ._grid import Grid
from ._layout import ByCell, flattened
from ._mesh import Mesh


class ByEdge:
    """The diffusion on the edges of a `Grid`: an array for each axis, with one entry less than the nodes along it."""

    def __init__(self, *axes: ArrayLike) -> None:
        self.axes = axes


Data = ArrayLike | ByCell | Function


def field(
    name: str, value: object, mesh: Mesh, part: _wire.Part, *, is_region: bool, is_deferred: bool = False
) -> _wire.Data:
    """A function is evaluated at the part's nodes, unless it is deferred to the points that the crate asks for."""
    if not callable(value):
        return _given(name, value, mesh, may_be_tensor=False)
    if is_deferred:
        return _deferred(name, value, mesh.dimension, ())
    return "node", at_nodes(name, value, mesh, part, is_region=is_region), False


def diffusion(name: str, value: object, mesh: Mesh, region: _wire.Part, *, is_deferred: bool = False) -> _wire.Data:
    """At order 1 a function is needed at the centroids alone."""
    if isinstance(value, ByEdge):
        return "edge", _by_edge(name, value, mesh), False
    if not callable(value):
        return _given(name, value, mesh, may_be_tensor=True)
    centres = mesh._voxel_centres() if isinstance(mesh, Grid) else mesh._centroids()
    inside = slice(None) if region is None or isinstance(mesh, Grid) else mesh._native.cells_in(region)
    samples = evaluated(name, value, centres[inside])
    if is_deferred or mesh._native.order > 1:
        return _deferred(name, value, mesh.dimension, samples.shape[1:])
    values = np.zeros((len(centres), *samples.shape[1:]))
    values[inside] = samples
    return "cell", flat(_full(values, samples.shape[1:])), samples.ndim > 1


def at_nodes(name: str, function: Function, mesh: Mesh, part: _wire.Part, *, is_region: bool) -> Floats:
    """Outside the part the function need not be defined, so one of its values stands in there."""
    if part is None and is_region:
        return flat(evaluated(name, function, mesh._points, ()))
    nodes = mesh._native.nodes_in(part, mesh.dimension if is_region else None)
    samples = evaluated(name, function, mesh._native.points_of(nodes).reshape(-1, 3)[:, : mesh.dimension], ())
    values = np.full(mesh._native.node_count, samples[0] if samples.size else 0.0)
    values[nodes] = samples
    return values


def curve(name: str, function: Function, dimension: int) -> _wire.Sampled:
    """A map that returns one array for each coordinate."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {type(function).__name__}")

    def by_point(*coordinates: Floats) -> Floats:
        label = f"the result of {name}"
        return shaped(label, reals(label, function(*coordinates)), (dimension, len(coordinates[0]))).T

    return lambda points: flat(padded(evaluated(name, by_point, points.reshape(-1, 3)[:, :dimension], (dimension,))))


def _given(name: str, value: object, mesh: Mesh, *, may_be_tensor: bool) -> _wire.Data:
    array = finite(name, reals(name, value.values if isinstance(value, ByCell) else value))
    layout, shape = ("cell", mesh._cell_shape) if isinstance(value, ByCell) else ("node", mesh.shape)
    tensor = (mesh.dimension, mesh.dimension)
    if layout == "node" and array.shape != shape:
        if array.ndim == 0 or (may_be_tensor and array.shape == tensor):
            return "uniform", flat(_full(array, array.shape)), array.ndim > 0
        if array.shape in (mesh._cell_shape, mesh._cell_shape + tensor):
            raise ValueError(f"{name} has the shape {array.shape} of the cells, not {shape}: wrap it in ByCell")
    if may_be_tensor and array.shape == shape + tensor:
        return layout, flattened(name, _full(array, tensor), shape, (3, 3)), True
    return layout, flattened(name, array, shape), False


def _deferred(name: str, function: Function, dimension: int, components: Shape) -> _wire.Data:
    def sample(points: Floats) -> Floats:
        return flat(_full(evaluated(name, function, points.reshape(-1, 3)[:, :dimension], components), components))

    return "function", sample, bool(components)


def _by_edge(name: str, value: ByEdge, mesh: Mesh) -> list[Floats]:
    if not isinstance(mesh, Grid):
        raise TypeError(f"{name} is by edge, which needs a Grid")
    if len(value.axes) != mesh.dimension:
        raise ValueError(f"{name} has arrays for {len(value.axes)} axes, but the grid has {mesh.dimension}")
    arrays = []
    for axis, given in enumerate(value.axes):
        label = f"{name}.axes[{axis}]"
        shape = tuple(count - (along == axis) for along, count in enumerate(mesh.shape))
        arrays.append(flattened(label, finite(label, reals(label, given)), shape))
    return arrays


def _full(values: Floats, components: Shape) -> Floats:
    return padded(values, axes=2) if components else values
