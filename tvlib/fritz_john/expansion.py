"""What Section 4 needs to know at a point: the active functions' gradients and Hessians."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Rational
from typing import Any

import numpy as np
from numpy.linalg import norm

from tvlib.arrays import Array, finite_array, real_array, shaped
from tvlib.fritz_john.cones import Exact, Undecided
from tvlib.problem import Problem

EXACT_DIGITS = 6  # a float that prints in this many digits is read as that decimal
EXACT_VARIABLES = 30


class Infeasible(Exception):
    """Names the constraint that fails."""


@dataclass(frozen=True)
class Piece:
    """One limiting Hessian for each function; `errors` bounds their uncertainty in floats."""

    hessians: np.ndarray
    errors: Array | None = None
    attained: bool = True


@dataclass(frozen=True)
class Expansion:
    """Entries are for `functions`: 0, then the active constraints. Each is divided by its scale."""

    m: int
    functions: list[int]
    scales: np.ndarray
    gradients: np.ndarray
    pieces: list[Piece]


def rational_point(x: Any) -> list[Any] | None:
    """x as sympy rationals, or None if an entry looks like the rounded result of a computation."""
    import sympy

    point = []
    for entry in np.atleast_1d(np.array(x, object)):
        if not isinstance(entry, Rational):
            text = f"{float(entry):.{EXACT_DIGITS}g}"
            if float(text) != float(entry):
                return None
            entry = text
        point.append(sympy.Rational(entry))
    return point if len(point) <= EXACT_VARIABLES else None


def exact_expansion(problem: Problem, x: list[Any]) -> Expansion:
    import sympy

    from tvlib.fritz_john.pieces import smooth_pieces

    formulas, sign = problem.formulas, Exact().sign
    assert formulas is not None
    point = dict(zip(formulas.variables, x, strict=True))

    def at(expression: Any) -> Any:
        value = expression.xreplace(point)
        if not (value.is_real and value.is_finite) or value.has(sympy.Float):
            raise Undecided(f"{expression} has no exact real value here")
        return value

    values = [at(f) for f in formulas.constraints]
    for i, value in enumerate(values, 1):
        if sign(value) > 0:
            raise Infeasible(f"f{i}(x) = {value} is positive")
    active = [i for i, value in enumerate(values, 1) if not sign(value)]
    functions = [formulas.objective, *(formulas.constraints[i - 1] for i in active)]
    pieces = []
    for smooth, attained in smooth_pieces(formulas, functions, x, lambda u: sign(at(u))):
        slopes = [formulas.gradient(f) for f in smooth]
        hessians = [[list(map(at, formulas.gradient(g))) for g in row] for row in slopes]
        pieces.append(Piece(np.array(hessians, object), attained=attained))
    gradients = np.array([list(map(at, row)) for row in slopes], object)
    return Expansion(len(values), [0, *active], np.ones(len(functions), object), gradients, pieces)


def rounded_expansion(problem: Problem, x: Array, hessians: Any, tol: float) -> Expansion:
    """Every test compares distances in x, so that no function's scale matters.

    A constraint is active, or a gradient is zero, if Newton's step to make it so is shorter
    than tol * max(1, |x|).
    """
    radius = tol * max(1.0, float(np.abs(x).max()))
    values = real_array("constraints(x)", problem.constraints(x.copy())).ravel()
    m, n = values.size, x.size

    def jacobian(y: Array) -> Array:
        return shaped("jacobian(x)", problem.jacobian(y.copy()), (m, n))

    def gradient(y: Array) -> Array:
        return shaped("gradient(x)", problem.gradient(y.copy()), (n,))

    normals = jacobian(x)
    reach = radius * np.nan_to_num(norm(normals, axis=1), posinf=0.0)
    for i in np.flatnonzero(~(values <= reach)):
        raise Infeasible(f"f{i + 1}(x) = {values[i]:.3g} is not <= 0")
    active = np.flatnonzero(values >= -reach)
    functions = [0, *(active + 1).tolist()]
    gradients = np.vstack([gradient(x), normals[active]])
    if not np.isfinite(gradients).all():
        raise Undecided("a gradient is not finite at this point")
    if not _meet(normals[active], values[active], radius, tol):
        raise Undecided("constraints that do not meet are all within tolerance; give a smaller tol")

    if hessians is not None:
        pieces = _given_pieces(
            hessians(x.copy()) if callable(hessians) else hessians, m, n, functions
        )
    else:
        pieces = _formula_pieces(problem, x, functions, radius) if problem.formulas else []
    curvatures = [piece.hessians for piece in pieces if np.isfinite(piece.hessians).all()]
    if not curvatures:

        def allowed(y: Array) -> bool:
            return bool(np.all(np.asarray(problem.constraints(y.copy())) <= 0))

        own = _differences(gradient, x, gradients[0], radius, allowed)
        others = _differences(
            lambda y: jacobian(y)[active], x, normals[active], radius, lambda y: True
        )
        curvatures, pieces = [np.concatenate([own[None], others])], []
    for k, slope in enumerate(gradients):
        if any(_vanishes(slope, each[k], radius, tol) for each in curvatures):
            gradients[k] = 0
    scales = norm(gradients, axis=1)
    scales[scales == 0] = 1
    pieces = [
        Piece(
            p.hessians / scales[:, None, None],
            (tol * norm(p.hessians, axis=(1, 2)) + (0 if p.errors is None else p.errors)) / scales,
            p.attained,
        )
        for p in pieces
    ]
    return Expansion(m, functions, scales, gradients / scales[:, None], pieces)


def _meet(normals: Array, values: Array, radius: float, tol: float) -> bool:
    """Whether one step can make all these constraints active, to first order."""
    lengths = norm(normals, axis=1).clip(1e-300)
    rows, distances = normals / lengths[:, None], values / lengths
    miss = rows @ np.linalg.lstsq(rows, distances, rcond=tol)[0] - distances
    return bool(norm(miss) <= 1e-2 * norm(distances) + 1e-13 * radius / tol)


def _given_pieces(given: Any, m: int, n: int, functions: list[int]) -> list[Piece]:
    stack = finite_array("hessians", given)
    if stack.ndim not in (3, 4) or stack.shape[-3:] != (m + 1, n, n) or not stack.size:
        raise ValueError(
            f"hessians must have shape {(m + 1, n, n)}, the objective's first, or be a list of"
            f" such arrays, one for each piece; it has shape {stack.shape}"
        )
    stack = (stack + stack.swapaxes(-1, -2)).reshape(-1, m + 1, n, n) / 2
    return [Piece(hessians[functions]) for hessians in stack]


def _formula_pieces(problem: Problem, x: Array, chosen: list[int], radius: float) -> list[Piece]:
    from tvlib.fritz_john.pieces import smooth_pieces

    formulas, n = problem.formulas, x.size
    assert formulas is not None

    def side(u: Any) -> int:
        value, *slope = formulas.numeric([u, *formulas.gradient(u)], (n + 1,))(x)
        return 0 if abs(value) <= radius * norm(slope) else 1 if value > 0 else -1

    functions = [(formulas.objective, *formulas.constraints)[i] for i in chosen]
    pieces = []
    for smooth, attained in smooth_pieces(formulas, functions, x.tolist(), side):
        entries = [h for f in smooth for g in formulas.gradient(f) for h in formulas.gradient(g)]
        hessians = formulas.numeric(entries, (len(smooth), n, n))
        here = hessians(x)
        moved = [norm(hessians(x + step) - here, axis=(1, 2)) for step in radius * np.eye(n)]
        pieces.append(Piece(here, np.nansum(moved, axis=0), attained))
    return pieces


def _differences(
    function: Callable[[Array], Array],
    x: Array,
    here: Array,
    h: float,
    allowed: Callable[[Array], bool],
) -> Array:
    """A rough derivative, good enough to tell whether a gradient is about to vanish."""
    columns = np.zeros((*here.shape, x.size))
    for j, axis in enumerate(np.eye(x.size)):
        if step := next((s for s in (h, -h) if allowed(x + s * axis)), 0):
            columns[..., j] = (function(x + step * axis) - here) / step
    return np.nan_to_num(columns, posinf=0.0, neginf=0.0)


def _vanishes(gradient: Array, hessian: Array, radius: float, tol: float) -> bool:
    step = np.linalg.lstsq(hessian, gradient, rcond=None)[0]
    return bool(norm(step) <= radius and norm(hessian @ step - gradient) <= tol * norm(gradient))
