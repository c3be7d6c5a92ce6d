"""What every solve takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ._arrays import Floats, count, real
from ._wire import Controls, Outcome

Callback = Callable[[Floats], object]


class Event(NamedTuple):
    """Something that a solve did because its plain iteration would not do, and the seconds that it took."""

    kind: str
    iteration: int
    time: float


@dataclass(frozen=True, eq=False)
class Result:
    """The end of a solve.

    Attributes:
        x: The solution, or the best iterate in a `ConvergenceError`.
        success: Whether the residual and the estimated error both meet the tolerance.
        nit: The number of iterations.
        message: Why the solve ended.
        fun: The energy at `x`.
        residual: The norm of the smallest subgradient at `x`, relative to that at the feasible point nearest zero.
        estimated_error: An estimate of the largest error in `x`, against the exact solution of the discrete problem.
        history: A record of `residual`, `change` and `step` for the start and for each iteration.
        events: The `kind`, `iteration` and `time` of whatever ran beside the plain iteration.
        setup_time: The seconds of set-up that this solve needed.
        solve_time: The seconds that it took after that.
    """

    x: Floats
    success: bool
    nit: int
    message: str
    fun: float
    residual: float
    estimated_error: float
    history: np.recarray[Any, Any] = field(repr=False)
    events: tuple[Event, ...]
    setup_time: float
    solve_time: float


class ConvergenceError(RuntimeError):
    """A solve has ended before it converged. `result` holds its best iterate."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.message


def controls(x0: Floats | None, tol: float | None, maxiter: int | None, callback: Callback | None) -> Controls:
    if tol is not None and not 0 < (tol := real("tol", tol)) < 1:
        raise ValueError(f"tol is {tol}, but must lie between 0 and 1")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    return Controls(x0, tol, None if maxiter is None else count("maxiter", maxiter), callback)


R = TypeVar("R", bound=Result)


def converged(kind: type[R], outcome: Outcome, **more: object) -> R:
    """The result for what the compiled part has returned. It is raised unless it is a success."""
    history = np.array(outcome["history"], [("residual", float), ("change", float), ("step", float)])
    events = tuple(Event(*event) for event in outcome["events"])
    result = kind(**{**outcome, "history": history.view(np.recarray), "events": events, **more})
    if not result.success:
        raise ConvergenceError(result)
    return result
