"""SciPy's forms of bounds and constraints, as one form: lower <= function(x) <= upper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from tvlib.arrays import Array, finite_array, real_array, shaped
from tvlib.solver.calls import Caller

MAX_VARIABLES = 3000
MAX_ENTRIES = 30_000_000  # constraint rows times variables


@dataclass
class Block:
    """One of the caller's constraints. It has a `matrix` if it was declared linear."""

    name: str
    lower: Array
    upper: Array
    matrix: Array | None = None
    function: Callable[[Array], Array] | None = None
    jacobian: Callable[[Array], Array] | None = None
    first: Array | None = None  # the function's value at the start


def check_size(n: int, rows: int) -> None:
    if n > MAX_VARIABLES or n * rows > MAX_ENTRIES:
        raise ValueError(
            f"the problem is too large for dense linear algebra: {n:,} variables and {rows:,}"
            f" constraints, where the limits are {MAX_VARIABLES:,} variables and {MAX_ENTRIES:,}"
            " Jacobian entries. Use a sparse solver such as Ipopt or trust-constr."
        )


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        return _limits("bounds", bounds.lb, bounds.ub, n)
    try:
        pairs = [(low, high) for low, high in (() if bounds is None else bounds)]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds, or a (low, high) pair for each variable"
        ) from None
    if not pairs:
        return np.full(n, -np.inf), np.full(n, np.inf)
    return _limits("bounds", [low for low, _ in pairs], [high for _, high in pairs], n)


def read_constraints(constraints: Any, x: Array, call: Caller) -> list[Block]:
    """Each function is called once, at x, to learn its length."""
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint) or callable(
        constraints
    ):
        constraints = [constraints]
    blocks: list[Block] = []
    rows = 0
    for index, given in enumerate(() if constraints is None else constraints):
        name = f"constraints[{index}]"
        if isinstance(given, LinearConstraint):
            check_size(x.size, rows + given.A.shape[0])
            blocks.append(_linear(name, given, x.size))
        elif isinstance(given, NonlinearConstraint):
            blocks.append(_nonlinear(name, given.fun, given.jac, (), given.lb, given.ub, x, call))
        elif isinstance(given, dict):
            blocks.append(_from_dict(name, given, x, call))
        else:
            raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint")
        rows += len(blocks[-1].lower)
        check_size(x.size, rows)
    return blocks


def _linear(name: str, given: LinearConstraint, n: int) -> Block:
    if given.A.shape[1] != n:
        raise ValueError(f"{name} has {given.A.shape[1]} columns, but x0 has {n} entries")
    matrix = finite_array(f"{name}.A", _dense(given.A))
    return Block(name, *_limits(name, given.lb, given.ub, len(matrix)), matrix)


def _from_dict(name: str, given: dict[str, Any], x: Array, call: Caller) -> Block:
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name} must have the type 'eq' or 'ineq', not {given.get('type')!r}")
    args = given.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    upper = 0.0 if kind == "eq" else np.inf
    return _nonlinear(name, given.get("fun"), given.get("jac"), args, 0.0, upper, x, call)


def _nonlinear(
    name: str,
    fun: Any,
    jac: Any,
    args: tuple[Any, ...],
    low: Any,
    high: Any,
    x: Array,
    call: Caller,
) -> Block:
    if not callable(fun):
        raise ValueError(f"{name} needs a function as its 'fun', not {fun!r:.60}")
    value_name, jacobian_name = f"the value of {name}", f"the Jacobian of {name}"
    answer = call(fun, x, args)
    first = real_array(value_name, answer).ravel()
    if np.asarray(answer).dtype == bool:
        raise ValueError(f"{value_name} is True or False; return a number, as b - a for a <= b")

    def function(y: Array) -> Array:
        value = real_array(value_name, call(fun, y, args)).ravel()
        return value if value.size == first.size else shaped(value_name, value, first.shape)

    def jacobian(y: Array) -> Array:
        return shaped(jacobian_name, _dense(call(jac, y, args)), (first.size, x.size))

    limits = _limits(name, low, high, first.size)
    return Block(name, *limits, None, function, jacobian if callable(jac) else None, first)


def _dense(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) or not issparse(matrix) else matrix.toarray()


def _limits(name: str, low: Any, high: Any, size: int) -> tuple[Array, Array]:
    lower, upper = _side(name, low, -np.inf, size), _side(name, high, np.inf, size)
    wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if wrong.any():
        i = np.argmax(wrong)
        raise ValueError(f"{name} admit no value at entry {i}: lower {lower[i]}, upper {upper[i]}")
    return lower, upper


def _side(name: str, given: Any, missing: float, size: int) -> Array:
    if isinstance(given, tuple | list) or np.asarray(given).dtype == object:
        entries = given if isinstance(given, tuple | list) else np.ravel(given)
        given = [missing if entry is None else np.squeeze(entry) for entry in entries]
    values = real_array(name, given).ravel()
    if values.size not in (1, size):
        raise ValueError(f"{name} has limits for {values.size} entries, where {size} are needed")
    return np.full(size, values)
