"""Problem (1.1): minimise f0(x) subject to fi(x) <= 0 for i = 1, ..., m."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tvlib.arrays import Array

if TYPE_CHECKING:
    from tvlib.formulas import Formulas

Function = Callable[[Array], Any]


def _no_constraints(x: Array) -> Array:
    return np.empty(0)


@dataclass(frozen=True, init=False)
class Problem:
    """An objective and its gradient; constraints(x) <= 0 and their m x n Jacobian."""

    objective: Function
    gradient: Function
    constraints: Function
    jacobian: Function
    formulas: Formulas | None = field(default=None)

    def __init__(
        self,
        objective: Function,
        gradient: Function,
        constraints: Function | None = None,
        jacobian: Function | None = None,
        *,
        formulas: Formulas | None = None,
    ) -> None:
        if constraints is None and jacobian is None:
            constraints = jacobian = _no_constraints
        names = "objective", "gradient", "constraints", "jacobian"
        for name, function in zip(names, (objective, gradient, constraints, jacobian), strict=True):
            if not callable(function):
                raise TypeError(
                    f"{name} must be one function of x, not {function!r:.60}"
                    " (for text, use Problem.from_formulas)"
                )
            object.__setattr__(self, name, function)
        object.__setattr__(self, "formulas", formulas)

    @classmethod
    def from_formulas(
        cls,
        objective: str,
        constraints: str | Sequence[str] = (),
        variables: str | Sequence[str] | None = None,
    ) -> Problem:
        """A problem from text such as "x1^2 + x2", ["x1 + x2^2 <= 1"], with exact derivatives."""
        from tvlib.formulas import Formulas  # loads sympy, which `import tvlib` must not

        formulas = Formulas.parse(objective, constraints, variables)
        return cls(*formulas.functions(), formulas=formulas)
