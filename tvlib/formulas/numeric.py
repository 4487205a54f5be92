"""sympy expressions to numerical functions, as closures: no source code is generated."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from tvlib.arrays import Array

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Mul": operator.mul,
    "Pow": operator.pow,
    "Larger": np.maximum,
    "Magnitude": np.abs,
    "Step": lambda u: np.heaviside(u, 0.5),
    "CubeRoot": np.cbrt,
    "cot": lambda u: 1 / np.tan(u),
    **{name: getattr(np, name) for name in "exp log sin cos tan sinh cosh tanh".split()},  # noqa: SIM905
    **{f"a{f}{h}": getattr(np, f"arc{f}{h}") for f in ("sin", "cos", "tan") for h in ("", "h")},
}


def compiled(
    expressions: Sequence[Any], variables: Sequence[Any], shape: tuple[int, ...]
) -> Callable[[Any], Any]:
    """x -> the expressions' values in `shape`; NaN or inf, and no warning, where undefined."""
    places = {variable: j for j, variable in enumerate(variables)}
    entries = [(k, _closure(e, places)) for k, e in enumerate(expressions) if e != 0]

    @np.errstate(all="ignore")
    def function(x: Any) -> Any:
        x = np.asarray(x, float)
        if x.shape != (len(places),):
            names = ", ".join(map(str, places))
            raise ValueError(f"x has shape {x.shape}, but the variables are ({names})")
        values = np.zeros(len(expressions))
        for k, entry in entries:
            values[k] = entry(x)
        return values.reshape(shape)[()]

    return function


def on_grid(expression: Any, variables: Sequence[Any], grid: Array) -> Array:
    """The expression at many points; grid[j] holds the values of variable j."""
    function = _closure(expression, {variable: j for j, variable in enumerate(variables)})
    with np.errstate(all="ignore"):
        return np.full(grid.shape[1:], function(grid))


def _closure(expression: Any, places: Mapping[Any, int]) -> Callable[[Array], Any]:
    if expression.is_Symbol:
        return operator.itemgetter(places[expression])
    if expression.is_Atom:
        value = np.float64(np.nan if expression is sympy.I else expression)
        return lambda x: value
    operation = _OPERATIONS[type(expression).__name__]
    parts = [_closure(part, places) for part in expression.args]
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return lambda x: operation(first(x))
    if len(parts) == 2:  # the usual case, without the cost of a list
        return lambda x: operation(first(x), last(x))
    return lambda x: reduce(operation, [part(x) for part in parts])
