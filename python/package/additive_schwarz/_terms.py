"""The built-in terms φ."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _wire
from ._arrays import Floats, Function, Shape, finite, read_only, reals, require

Parameter = ArrayLike | Function
# Turns a named parameter that is no scalar into a flat array with a value for each unknown.
Sampler = Callable[[str, Floats | Function], Floats]

# A solution at the end of a table may pass it by the solver's error. That may be this share of the table's width.
SLACK = 1e-6


class Summand(NamedTuple):
    name: str
    parameters: dict[str, Floats | Function]
    table: Floats | None = None
    # Where the table is defined.
    limits: tuple[float, float] | None = None


class Coverage(NamedTuple):
    """The limits of a table, and the factors that are positive where it acts."""

    limits: tuple[float, float]
    factors: Floats | float

    def check(self, x: Floats) -> None:
        lower, upper = self.limits
        slack = SLACK * (upper - lower)
        is_covered = ((lower - slack <= x) & (x <= upper + slack)) | (_like(self.factors, x.shape) == 0)
        require("x", x, is_covered, f"the Piecewise term is defined from {lower} to {upper} only: widen its table")


class Term:
    """A convex function φᵢ of each unknown. Terms are added with `+`, and `Term()` is zero.

    A parameter is a scalar or an array with an entry for each unknown or node. In an `Equation` it may be a vectorised
    function of the coordinates too.
    """

    _summands: tuple[Summand, ...] = ()

    def __add__(self, other: "Term") -> "Term":
        if not isinstance(other, Term):
            return NotImplemented
        total = Term()
        total._summands = self._summands + other._summands
        return total

    def __repr__(self) -> str:
        def shown(value: Floats | Function) -> str:
            return repr(value) if callable(value) else f"<array {value.shape}>" if value.ndim else str(value)

        calls = (
            f"{summand.name}({', '.join(f'{key}={shown(value)}' for key, value in summand.parameters.items())})"
            for summand in self._summands
        )
        return " + ".join(calls) or "Term()"


class Bounds(Term):
    """The constraint lower ≤ x ≤ upper: an obstacle. An infinite bound is no bound."""

    def __init__(self, lower: Parameter = -np.inf, upper: Parameter = np.inf) -> None:
        self._summands = (summand("Bounds", lower=lower, upper=upper),)


class L1(Term):
    """φ(y) = scale·|y|, which makes the solution exactly zero where the load is weak."""

    def __init__(self, scale: Parameter = 1.0) -> None:
        self._summands = (summand("L1", scale=scale),)


class Monomial(Term):
    """φ(y) = scale·|y|ᵐ/m for a `degree` m > 1: the reaction scale·|y|ᵐ⁻²y. The degree 4 gives y³."""

    def __init__(self, scale: Parameter, degree: Parameter) -> None:
        self._summands = (summand("Monomial", scale=scale, degree=degree),)


class Sinh(Term):
    """The Poisson–Boltzmann reaction scale·sinh(rate·y), for a `rate` > 0."""

    def __init__(self, scale: Parameter = 1.0, rate: Parameter = 1.0) -> None:
        self._summands = (summand("Sinh", scale=scale, rate=rate),)


class Exponential(Term):
    """The Liouville reaction scale·exp(rate·y). The two must not have opposite signs."""

    def __init__(self, scale: Parameter = 1.0, rate: Parameter = 1.0) -> None:
        self._summands = (summand("Exponential", scale=scale, rate=rate),)


class Ions(Term):
    """The reaction −scale·Σ cz·exp(−zy) of a mixture, whose `species` are pairs of a charge z and a concentration c."""

    def __init__(self, species: Sequence[tuple[Parameter, Parameter]], scale: Parameter = 1.0) -> None:
        try:
            pairs = [(charge, concentration) for charge, concentration in species]
        except (TypeError, ValueError):
            raise TypeError("species must be a sequence of pairs of a charge and a concentration") from None
        parameters = {"scale": scale}
        for k, (charge, concentration) in enumerate(pairs):
            parameters |= {f"charge_{k}": charge, f"concentration_{k}": concentration}
        self._summands = (summand("Ions", **parameters),)


def summand(name: str, **parameters: Parameter) -> Summand:
    """It keeps copies, so that a term does not change with the arrays that it was made from."""
    kept = {
        key: value if callable(value) else _checked(name, key, read_only(reals(f"{name}.{key}", value).copy()))
        for key, value in parameters.items()
    }
    return Summand(name, kept)


def sampled(term: Term, sample: Sampler) -> tuple[list[_wire.Summand], list[Coverage]]:
    """The term for the compiled part, and the ranges that a solution must keep to."""
    summands: list[_wire.Summand] = []
    coverages = []
    for name, parameters, table, limits in term._summands:
        values: list[Floats | float] = []
        for key, value in parameters.items():
            if callable(value):
                values.append(_checked(name, key, sample(f"{name}.{key}", value)))
            else:
                values.append(sample(f"{name}.{key}", value) if value.ndim else float(value))
        summands.append((name if table is None else table, values))
        if limits:
            coverages.append(Coverage(limits, values[0]))
    return summands, coverages


def _checked(name: str, key: str, values: Floats) -> Floats:
    """The crate checks the other ranges, when the term is used."""
    label = f"{name}.{key}"
    if name == "Bounds":
        require(label, values, ~np.isnan(values), "must be a number or an infinity")
        return values
    finite(label, values)
    if key == "scale" and name != "Exponential":
        require(label, values, values >= 0, "must not be negative")
    return values


def _like(factors: Floats | float, shape: Shape) -> Floats:
    """Flat arrays run along the first axis first."""
    return np.reshape(factors, shape, order="F") if np.ndim(factors) else np.asarray(factors)
