"""Calls to the user's functions: on copies, within the limits, and keeping the best point."""

from collections.abc import Callable
from contextvars import copy_context
from copy import copy
from time import monotonic
from typing import Any

import numpy as np

from tvlib.arrays import Array, shaped
from tvlib.solver.status import Exit, Finished


class Caller:
    """Runs user code under the user's floating-point error settings, until the time is up."""

    def __init__(self, seconds: float) -> None:
        self.deadline = monotonic() + seconds
        self.context = copy_context()  # where NumPy keeps them; far quicker than np.errstate

    def __call__(self, function: Callable[..., Any], x: Array, args: tuple[Any, ...]) -> Any:
        return self.context.run(function, x.copy(), *args)

    def check_time(self) -> None:
        if monotonic() > self.deadline:
            raise Finished(Exit.TIME_LIMIT)


class Objective:
    """Only ever given feasible points. `jac` is a function, True, or None for differences."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], call: Caller, most: float
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {fun!r:.60}")
        if not callable(jac):
            if not (np.ndim(jac) == 0 and jac in (True, False, None, "2-point", "3-point", "cs")):
                raise TypeError(f"jac must be a function, True or None, not {jac!r:.60}")
            jac = True if jac and not isinstance(jac, str) else None
        self.fun, self.jac, self.args, self.call, self.most = fun, jac, args, call, most
        self.calls = self.gradient_calls = 0
        self.best_x: Array | None = None
        self.best_f = np.inf
        self.saw_nan = False
        self.pit: Array | None = None  # the last point with the value -inf
        self._gradient: Any = None

    def value(self, x: Array) -> float:
        if self.calls >= self.most:
            raise Finished(Exit.EVALUATION_LIMIT)
        if self.calls:
            self.call.check_time()
        self.calls += 1
        answer = self.call(self.fun, x, self.args)
        if self.jac is True:
            if not (isinstance(answer, tuple | list) and len(answer) == 2):
                raise ValueError("with jac=True, fun must return (value, gradient)")
            answer, self._gradient = answer[0], copy(answer[1])
        f = float(
            answer if isinstance(answer, float) else shaped("the objective's value", answer, ())
        )
        if not abs(f) < np.inf:
            self.saw_nan = True
            self.pit = x if f < 0 else self.pit
        elif f < self.best_f:
            self.best_x, self.best_f = x, f
        return f

    def gradient(self, x: Array) -> Array:
        """At the point last given to `value`."""
        self.gradient_calls += 1
        answer = self._gradient if self.jac is True else self.call(self.jac, x, self.args)
        return shaped("the objective's gradient", answer, x.shape)
