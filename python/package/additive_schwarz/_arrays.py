"""Checks and conversions of arguments. Each error names the argument, and the entry at fault."""

import numbers
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Shape = tuple[int, ...]
# It takes one array for each coordinate.
Function = Callable[..., ArrayLike]

T = TypeVar("T")


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def real(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    return float(reals(name, value))


def count(name: str, value: object) -> int:
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < 0:
        raise ValueError(f"{name} is {value}, but must not be negative")
    return min(int(value), sys.maxsize)


def any_array(name: str, value: object) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries: fill them first")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None


def reals(name: str, value: object, dtype: DTypeLike = np.float64) -> Floats:
    """It may be the caller's own array, so it must not be written to."""
    array = any_array(name, value)
    if array.dtype.kind not in "biuf":
        found = array.dtype if isinstance(value, np.ndarray) or array.ndim else type(value).__name__
        raise TypeError(f"{name} must hold real numbers, not {found}")
    # What overflows is reported by `finite`.
    with np.errstate(over="ignore"):
        return array.astype(dtype, copy=False)


def indices(name: str, value: object) -> Indices:
    array = any_array(name, value)
    if array.dtype.kind not in "iu" and array.size:
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    require(name, array, array >= 0, "must not be negative")
    return array.astype(np.uintp)


def flat(array: NDArray[Any]) -> NDArray[Any]:
    """The form that the compiled part reads."""
    return np.require(array, requirements=["C", "A"]).reshape(-1)


def require(name: str, array: NDArray[Any], is_valid: NDArray[np.bool_], demand: str) -> None:
    if not is_valid.all():
        place = np.unravel_index(np.argmin(is_valid), array.shape)
        entry = f"[{', '.join(map(str, place))}]" if place else ""
        raise ValueError(f"{name}{entry} is {array[place]}, but {demand}")


def finite(name: str, array: Floats) -> Floats:
    require(name, array, np.isfinite(array), "must be finite")
    return array


def shaped(name: str, array: NDArray[Any], shape: Shape) -> NDArray[Any]:
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, but must have {shape}")
    return array


def vector(name: str, value: object, size: int, dtype: DTypeLike) -> Floats:
    """A column is taken too, as by SciPy's solvers."""
    array = reals(name, value, dtype)
    return flat(finite(name, shaped(name, array[:, 0] if array.shape == (size, 1) else array, (size,))))


def per_axis(name: str, value: object, dimension: int) -> list[float]:
    array = finite(name, reals(name, value))
    return [float(entry) for entry in (shaped(name, array, (dimension,)) if array.ndim else [array] * dimension)]


def padded(array: Floats, axes: int = 1) -> Floats:
    """Gives vectors three components, or tensors three by three if `axes` is 2."""
    return np.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, 3 - array.shape[-1])] * axes)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def called(function: Function, points: Floats) -> ArrayLike:
    """The function gets copies of the coordinates, which it may change."""
    return function(*(coordinate.copy() for coordinate in points.T))


def evaluated(name: str, function: Function, points: Floats, components: Shape | None = None) -> Floats:
    """One value for each point, with these `components`. By default they are the function's choice: none, or d by d."""
    values = reals(f"the result of {name}", called(function, points))
    if components is None:
        components = (points.shape[1],) * 2 if values.ndim > 1 else ()
    shape = (len(points), *components)
    values = np.broadcast_to(values, shape) if values.shape == components else values
    # An infinity may be a bound. The crate reports any other.
    is_nan = np.isnan(shaped(f"the result of {name}", values, shape))
    if is_nan.any():
        raise ValueError(f"{name} is nan at the point {tuple(points[np.argwhere(is_nan)[0, 0]].tolist())}")
    return values
