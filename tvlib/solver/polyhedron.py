"""Bounds, which hold exactly, and linear rows, which hold to rounding."""

from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from tvlib.arrays import Array
from tvlib.solver.projection import Projector, row_norms

ROUNDING = 1e-13  # of the size of a row's terms
RANK = 1e-10  # a smaller relative singular value marks a redundant equality


class Polyhedron:
    """lower <= x <= upper, A x <= b and E x = e. `rows` stacks A and the finite bounds."""

    def __init__(self, lower: Array, upper: Array, A: Array, b: Array, E: Array, e: Array) -> None:
        self.lower, self.upper, self.A, self.b, self.E, self.e = lower, upper, A, b, E, e
        self.free = lower < upper
        self.below = np.flatnonzero(self.free & (lower > -np.inf))
        self.above = np.flatnonzero(self.free & (upper < np.inf))
        self.bounded = bool(len(self.below) or len(self.above) or not self.free.all())
        self.limits = np.concatenate([b, -lower[self.below], upper[self.above]])
        self.rows = self.times(np.eye(len(lower))) if self.bounded else A
        if len(e):
            self.independent, self.pinned = _structure(E[:, self.free])
            self.reduced = E[self.independent][:, self.free]

    def times(self, steps: Array) -> Array:
        """rows @ steps, without multiplying by the bounds' zeros."""
        return np.concatenate([self.A @ steps, -steps[self.below], steps[self.above]])

    def slack(self, x: Array) -> Array:
        return self.limits - self.times(x)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def holds(self, x: Array, scale: Array) -> bool:
        """Whether the linear rows hold, at a point within the bounds."""
        if not (len(self.b) or len(self.e)):
            return True
        size = ROUNDING * (np.abs(x) + 1e-3 * np.minimum(scale, 1.0))
        return bool(
            (self.A @ x - self.b <= np.abs(self.A) @ size).all()
            and (np.abs(self.E @ x - self.e) <= np.abs(self.E) @ size).all()
        )

    def basis(self, scale: Array) -> Array:
        """Columns that span the steps which keep the equalities; orthonormal over `scale`."""
        axes = np.diag(scale)[:, self.free]
        if not len(self.e):
            return axes
        # Elimination, unlike an SVD, is accurate in each variable however their sizes differ.
        rank = len(self.independent)
        if rank in (0, axes.shape[1]):
            return axes[:, rank:]
        triangle, order = qr(self._equalities(scale)[0], mode="r", pivoting=True)
        null = np.eye(len(order))[:, order[rank:]]
        null[order[:rank]] = -solve_triangular(triangle[:, :rank], triangle[:, rank:])
        null[self.pinned] = 0
        return axes @ np.linalg.solve(np.linalg.cholesky(null.T @ null), null.T).T

    def holds_constant(self, rows: Array) -> np.ndarray:
        """Which rows are combinations of the equalities, to the accuracy of finite differences."""
        rows, E = rows[:, self.free], self.reduced
        shares = rows @ self._inverse
        return (np.abs(rows - shares @ E) <= 1e-6 * (np.abs(shares) @ np.abs(E))).all(axis=1)

    @cached_property
    def _inverse(self) -> Array:
        E = self.reduced
        units = 1 / np.abs(E / row_norms(E)[:, None]).max(axis=0, initial=1e-100)
        lengths = row_norms(E * units)
        return (
            (units * E.any(axis=0))[:, None]
            * np.linalg.pinv(E * units / lengths[:, None])
            / lengths
        )

    def project(self, x: Array, scale: Array) -> Array | None:
        """The nearest point, measured in units of `scale`; None if none is found."""
        y, basis = self.clip(x), None
        for _ in range(5):  # each round removes the last one's rounding errors
            if self.holds(y, scale):
                return y
            if basis is None:
                y, basis = np.where(self.free, x, y), self.basis(scale)
                nearest = Projector(restricted(self.rows, basis))
            if len(self.e):
                rows, lengths = self._equalities(scale)
                residual = (self.e - self.E @ y)[self.independent] / lengths
                y[self.free] += scale[self.free] * np.linalg.lstsq(rows, residual, rcond=1e-15)[0]
            if basis.size:
                origin, slack = np.zeros(basis.shape[1]), self.slack(y)
                blur = 0.1 * ROUNDING * (np.abs(self.rows) @ np.abs(y))
                found = nearest(origin, slack) or nearest(origin, slack + blur)
                if found is None:
                    return None
                y = self.snap(y + basis @ found[0], found[1])
            y = self.clip(y)
        return y if self.holds(y, scale) else None

    def almost_inside(self, x: Array, scale: Array) -> Array | None:
        """A point within the bounds, where the rows may fail by a little more than rounding."""
        pad = 1e-10 * scale * self.free
        b = self.b + np.abs(self.A) @ pad
        wider = Polyhedron(self.lower - pad, self.upper + pad, self.A, b, self.E, self.e)
        y = wider.project(x, scale)
        return None if y is None else self.clip(y)

    def snap(self, x: Array, multipliers: Array) -> Array:
        """Put x exactly on the bounds whose rows have a multiplier."""
        on_lower, on_upper = np.split(multipliers[len(self.b) :] > 0, [len(self.below)])
        x[self.below[on_lower]] = self.lower[self.below[on_lower]]
        x[self.above[on_upper]] = self.upper[self.above[on_upper]]
        return x

    def _equalities(self, scale: Array) -> tuple[Array, Array]:
        rows = self.reduced * scale[self.free]
        lengths = row_norms(rows)
        return rows / lengths[:, None], lengths


def _structure(E: Array) -> tuple[np.ndarray, np.ndarray]:
    """Which equalities are independent, and which variables they pin, whatever the units."""
    if not E.any():
        return np.empty(0, int), np.zeros(E.shape[1], bool)
    for axis in (0, 1) * 10:
        E = E / np.sqrt(np.abs(E).max(axis, keepdims=True).clip(1e-300))
    span, triangle, order = qr(E.T, pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > RANK)
    return order[:rank], row_norms(span[:, rank:]) < RANK


def restricted(rows: Array, basis: Array) -> Array:
    """rows @ basis, with exact zeros for rows that the equalities hold constant."""
    product = rows @ basis
    if basis.shape[0] > basis.shape[1]:
        product[row_norms(product) < RANK * row_norms(np.abs(rows) @ np.abs(basis))] = 0
    return product
