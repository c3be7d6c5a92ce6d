"""A user's own term."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyint, polyval

from ._arrays import Floats, finite, flat, instance, reals
from ._terms import Parameter, Term, summand

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# A jump or a fall below this share of the reaction nearby is the rounding of the coefficients.
ROUNDING = 1e-11


class Piecewise(Term):
    """Your own term, from its reaction φ′ as a piecewise polynomial of degree at most 3, times a `scale`.

    `reaction` is a `scipy.interpolate.PPoly`, such as a `CubicSpline` or a `PchipInterpolator`. It must not fall. A
    jump in it is a kink of φ, on which the solution can rest exactly. Evenly spaced breakpoints are the fastest.

    Iterates may leave the table, which continues along its tangents. A solution outside it raises `ValueError`.
    """

    def __init__(self, reaction: "PPoly[Any]", scale: Parameter = 1.0) -> None:
        # Only those who have made a PPoly pay for the import.
        from scipy.interpolate import PPoly

        instance("reaction", reaction, PPoly)
        breaks, coefficients = _pieces(
            finite("reaction.x", reaction.x), finite("reaction.c", reals("reaction.c", reaction.c))
        )
        table, limits = _table(breaks, coefficients), (float(breaks[0]), float(breaks[-1]))
        self._summands = (summand("Piecewise", scale=scale)._replace(table=table, limits=limits),)


def _pieces(breaks: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """The pieces that have a width, with four coefficients each by rising power."""
    if coefficients.ndim != 2 or len(coefficients) > 4:
        raise ValueError(f"reaction.c has the shape {coefficients.shape}, but must be scalar and of degree at most 3")
    if breaks[0] >= breaks[-1]:
        raise ValueError("the breakpoints of reaction must rise")
    has_width = np.diff(breaks) > 0
    return np.unique(breaks), np.pad(coefficients[::-1, has_width], [(0, 4 - len(coefficients)), (0, 0)])


def _table(breaks: Floats, coefficients: Floats) -> Floats:
    """Rows of a piece's start and origin, φ there, the coefficients, and whether it starts at a kink."""
    widths = np.diff(breaks)
    ends, end_slopes = _at(widths, coefficients), _at(widths, polyder(coefficients))
    noise = ROUNDING * _at(widths, abs(coefficients))
    jumps, jump_noise = coefficients[0, 1:] - ends[:-1], np.maximum(noise[1:], noise[:-1])

    _, slope, bend, twist = coefficients
    vertex = np.clip(np.divide(-bend, 3 * twist, out=np.zeros_like(bend), where=twist > 0), 0, widths)
    least_slopes = np.minimum.reduce([slope, end_slopes, _at(vertex, polyder(coefficients))])
    falls = (least_slopes * widths < -noise) | np.r_[False, jumps < -jump_noise]
    if falls.any():
        raise ValueError(
            f"reaction falls at or just after y = {breaks[np.argmax(falls)]}, so the term is not convex; "
            "a PchipInterpolator of rising data never does"
        )

    energies = _energies(breaks, polyint(coefficients))
    inner = np.c_[breaks[:-1], breaks[:-1], energies[:-1], coefficients.T, np.r_[False, jumps > jump_noise]]
    before = [-np.inf, breaks[0], energies[0], coefficients[0, 0], max(slope[0], 0), 0, 0, False]
    after = [breaks[-1], breaks[-1], energies[-1], ends[-1], max(end_slopes[-1], 0), 0, 0, False]
    return flat(np.vstack([before, inner, after]))


def _energies(breaks: Floats, antiderivative: Floats) -> Floats:
    """φ at the breakpoints. The sums run outward from where it is zero, since a steep reaction would cancel."""
    zero = np.clip(0.0, breaks[0], breaks[-1])
    piece = int(np.searchsorted(breaks[1:-1], zero, side="right"))
    integrals = _at(np.diff(breaks), antiderivative)
    outward = np.r_[-np.cumsum(integrals[:piece][::-1])[::-1], 0.0, np.cumsum(integrals[piece:])]
    return np.asarray(outward - polyval(zero - breaks[piece], antiderivative[:, piece]))


def _at(offsets: Floats, coefficients: Floats) -> Floats:
    """Each piece at its own offset."""
    return np.asarray(polyval(offsets, coefficients, tensor=False))
