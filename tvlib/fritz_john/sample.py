"""A problem's values and derivatives at a point in floats, taken once for every tolerance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import lstsq, norm

from tvlib.arrays import Array, finite_array, shaped
from tvlib.differences import curved_jacobian, derivative, in_bounds, in_feasible_set, shared_sizes
from tvlib.fritz_john.cones import Undecided
from tvlib.problem import Problem

HAIR = 1e-9  # how far outside a gradient may be called, at a given point with no room beside it


class Sample:
    """Rows are the inequalities and then the equalities. `near` are those that may be active.

    The objective is touched only when a property below needs it, and only at feasible points.
    """

    def __init__(self, problem: Problem, x: Array, hessians: Any, loosest: float) -> None:
        """`loosest` is the largest tolerance that the sample will be read at."""
        self.problem, self.x, self.rows = problem, x, problem.rows(x)
        self.order = np.argsort(self.rows.equal, kind="stable")
        self.equal = self.rows.equal[self.order]
        self.values = self.rows.all_values(x)[self.order]
        self.normals = self._jacobian(x)[self.order]
        self.extent = max(1.0, float(np.abs(x).max()))
        reach = loosest * self.extent * np.nan_to_num(norm(self.normals, axis=1), posinf=0.0)
        self.near = np.flatnonzero(self.equal | (self.values >= -reach))
        self._given, self._loosest = hessians, loosest
        self._compiled: dict[Any, Callable[[Array], Array]] = {}

    def at(self, x: Array) -> "Sample":
        return Sample(self.problem, x, self._given, self._loosest)

    @cached_property
    def gradients(self) -> Array:
        """Of the objective and of the near rows."""
        slope = self._slope(self._inside)
        if self.problem.formulas and np.isnan(self.problem.objective(self.x)):
            raise Undecided("the objective is not defined at this point")
        if np.isnan(slope).all() and not self.problem.has_gradient:
            raise Undecided("no differences could be taken in the feasible set; give the gradient")
        return np.vstack([slope, self.normals[self.near]])

    @cached_property
    def given(self) -> Array | None:
        """The caller's Hessians of the objective and the near rows, for each piece."""
        if self._given is None:
            return None
        curved = self.rows.equal[self.rows.curved]
        if curved.any() and not self.problem.has_gradient:
            raise ValueError("with a nonlinear equality, hessians= needs the objective's gradient")
        given = self._given(self._inside.copy()) if callable(self._given) else self._given
        stack, n = finite_array("hessians", given), self.x.size
        count, entries, signs = self._stated()
        if stack.ndim not in (3, 4) or stack.shape[-3:] != (count + 1, n, n) or not stack.size:
            raise ValueError(
                f"hessians must have shape {(count + 1, n, n)}: the objective's, then one for each"
                " entry of each constraint, bounds apart. It may be a list of such arrays, one for"
                f" each piece. It has shape {stack.shape}"
            )
        stack = (stack + stack.swapaxes(-1, -2)).reshape(-1, count + 1, n, n) / 2
        chosen = stack[:, np.append(0, entries[self.near] + 1).clip(max=count)]
        return chosen * np.append(1, signs[self.near])[:, None, None]

    def _stated(self) -> tuple[int, np.ndarray, Array]:
        """How many constraint Hessians the caller gives, and each row's place and sign in them."""
        m = len(self.order)
        if self.problem.formulas:  # those of f1, ..., fm and h1, ..., hp
            return m, np.arange(m), np.ones(m)
        count, entries, signs = 0, np.zeros(m, int), np.zeros(m)  # a bound keeps the sign 0
        for k, sides in enumerate(self.rows.sides[:-1]):
            own = self.rows.owner == k
            entries[own], signs[own] = count + sides.entry, sides.sign
            count += sides.size
        return count, entries[self.order], signs[self.order]

    @cached_property
    def curvatures(self) -> Array:
        """Hessians to go with `gradients`, good enough to tell how far a stationary point is."""
        if self.given is not None:
            return self.given[0]
        if self.problem.formulas:
            found = np.array([self.hessian(f)(self.x) for f in self.expressions])
            return np.nan_to_num(found, posinf=0.0, neginf=0.0)
        x, chosen = self.x, self.order[self.near]
        found = np.zeros((*self.gradients.shape, x.size))
        found[0] = derivative(self._slope, self._inside, self.gradients[0], self._admit, True)[0]
        if (curved := np.isin(chosen, self.rows.curved)).any():
            found[1:][curved] = derivative(
                lambda y: self._jacobian(y)[chosen[curved]],
                x,
                self.gradients[1:][curved],
                in_bounds(self.rows, x),
                rough=True,
            )[0]
        return found

    @property
    def expressions(self) -> list[Any]:
        """The formulas of the objective and the near rows."""
        formulas = self.problem.formulas
        assert formulas
        rows = (*formulas.constraints, *formulas.equalities)
        return [formulas.objective, *(rows[i] for i in self.near)]

    def hessian(self, f: Any) -> Callable[[Array], Array]:
        formulas, n = self.problem.formulas, self.x.size
        assert formulas
        if f not in self._compiled:
            entries = [h for g in formulas.gradient(f) for h in formulas.gradient(g)]
            self._compiled[f] = formulas.numeric(entries, (n, n))
        return self._compiled[f]

    @cached_property
    def units(self) -> Array:
        """For each variable, the change that moves the Lagrangian by the size of its terms.

        It is proportional to the unit that the variable is measured in, even where x[j] is 0.
        """
        size, gradients = np.abs(self.x), self.gradients
        if not np.isfinite(gradients).all():
            raise Undecided("a gradient is not finite at this point")
        terms = norm(gradients[1:] * size, axis=1)
        tight = np.flatnonzero((np.abs(self.values[self.near]) <= 1e-4 * terms) & (terms > 0))
        scaled = gradients[1:][tight] * size / terms[tight, None]
        weights = np.append(1.0, np.zeros(len(terms)))
        weights[tight + 1] = np.abs(lstsq(scaled.T, gradients[0] * size, 1e-4)[0]) / terms[tight]
        slopes, bends = (
            weights @ np.abs(gradients),
            np.tensordot(weights, np.abs(self.curvatures), 1),
        )
        total = slopes @ size + size @ bends @ size
        slopes += (bends - np.diag(np.diag(bends))) @ size  # which the other variables may bring
        rate = slopes + np.hypot(slopes, 2 * np.sqrt(total * np.diag(bends)))
        own = np.where(size > 0, size, size.max() or 1.0)
        found = np.divide(2 * total, rate, out=own, where=(rate > 0) & (total > 0))
        # A variable that the Lagrangian hardly holds must not swamp the rows that do hold it.
        weighty = np.abs(self._finite_normals) @ (size > 1e-3 * found) > 0  # the rest are noise
        shared = shared_sizes(self.x, self._finite_normals[weighty])
        return np.clip(
            found, size, np.where(shared > 0, 100 * shared, np.inf).clip(size, 1e6 * self.extent)
        )

    @cached_property
    def _finite_normals(self) -> Array:
        """In the order of `rows`."""
        return np.nan_to_num(self.normals[np.argsort(self.order)], posinf=0.0, neginf=0.0)

    @cached_property
    def _admit(self) -> Callable[[Array], Array | None]:
        return in_feasible_set(self.rows, self.x, self._finite_normals)

    @cached_property
    def _inside(self) -> Array:
        """x, or a feasible point beside it if x is just outside and the objective is code."""
        inside = self.x if self.problem.formulas else self._admit(self.x)
        if inside is not None:
            return inside
        size, excess = np.abs(self.x), np.where(self.equal, np.abs(self.values), self.values)
        by_a_hair = np.all(excess <= HAIR * np.abs(self.normals) @ size) or 0 < size.max() <= HAIR
        if by_a_hair and self.problem.has_gradient:  # as in a cusp, or between opposite rows
            return self.x
        raise Undecided("no feasible point was found beside this one, to call the objective at")

    def _jacobian(self, y: Array) -> Array:
        return self.rows.all_gradients(curved_jacobian(self.rows, y))

    def _slope(self, y: Array) -> Array:
        return shaped("gradient(x)", self.problem.gradient(y.copy()), y.shape)
