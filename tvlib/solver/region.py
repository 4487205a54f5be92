"""The feasible set in canonical form: a polyhedron, and nonlinear rows values(x) <= 0."""

from typing import NamedTuple

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.calls import Caller
from tvlib.solver.differences import Stencil, jacobian_by_differences
from tvlib.solver.equalities import AffineFunction
from tvlib.solver.forms import Block
from tvlib.solver.polyhedron import Polyhedron
from tvlib.solver.projection import largest


class Sides(NamedTuple):
    """A block's inequalities: sign * (entry `index` of its value) - limit <= 0."""

    index_: np.ndarray
    sign: Array
    limit: Array
    plain: bool  # every entry has an upper limit, and none a lower one

    @classmethod
    def of(cls, block: Block) -> "Sides":
        loose = block.lower < block.upper
        high = np.flatnonzero(loose & (block.upper < np.inf))
        low = np.flatnonzero(loose & (block.lower > -np.inf))
        sign = np.repeat([1.0, -1.0], [len(high), len(low)])
        limit = np.concatenate([block.upper[high], -block.lower[low]])
        return cls(
            np.concatenate([high, low]), sign, limit, len(high) == len(loose) and not len(low)
        )

    def values(self, value: Array) -> Array:
        return (value if self.plain else self.sign * value[self.index_]) - self.limit

    def rows(self, matrix: Array) -> Array:
        return matrix if self.plain else self.sign[:, None] * matrix[self.index_]


class Region:
    def __init__(
        self, blocks: list[Block], lower: Array, upper: Array, x: Array, call: Caller
    ) -> None:
        self.blocks, self.call, self.n = blocks, call, x.size
        self.sides = [Sides.of(block) for block in blocks]
        pairs = list(zip(blocks, self.sides, strict=True))
        self.curved = [(b, s) for b, s in pairs if b.function and len(s.limit)]
        self.flat = [(b, s) for b, s in pairs if not b.function]
        self.differenced = any(block.jacobian is None for block, _ in self.curved)
        self.calls = int(any(block.function for block in blocks))
        self._last = x, _joined([s.values(b.first) for b, s in self.curved if b.first is not None])

        self.affine: list[tuple[AffineFunction, slice]] = []
        E, e = [np.empty((0, self.n))], [np.empty(0)]
        for block in blocks:
            equal = block.lower == block.upper
            if block.matrix is not None:
                E.append(block.matrix[equal])
                e.append(block.lower[equal])
            elif equal.any():
                fit, count = AffineFunction(block, x, lower, upper), sum(map(len, e))
                self.affine.append((fit, slice(count, count + len(fit.right))))
                E.append(fit.matrix)
                e.append(fit.right)
        A = [E[0], *(s.rows(b.matrix) for b, s in self.flat if b.matrix is not None)]
        b = _joined([sides.limit for _, sides in self.flat])
        self.linear = Polyhedron(
            lower, upper, np.concatenate(A), b, np.concatenate(E), np.concatenate(e)
        )

    def place(self, x: Array, scale: Array) -> Array | None:
        """x moved onto the polyhedron, with equalities that are functions checked by a call."""
        for _ in range(3):
            y = self.linear.project(x, scale)
            if y is None and self.affine:  # the fit may just miss a set that is one corner or face
                y = self.linear.almost_inside(x, scale)
            if y is None or not self.affine:
                return y
            self.calls += 1
            for fit, rows in self.affine:  # the fit's small errors go into the right-hand side
                self.linear.e[rows] = fit.matrix @ y - fit.checked_residual(y)
            if self.linear.holds(y, scale):
                return y
            x = y
        return None

    def values(self, x: Array) -> Array:
        if self.curved and x.tobytes() != self._last[0].tobytes():
            self.call.check_time()
            self.calls += 1
            self._last = x, _joined([s.values(b.function(x)) for b, s in self.curved if b.function])
        return self._last[1]

    def jacobian(self, x: Array, values: Array, scale: Array, stencil: Stencil) -> Array:
        parts, start, probed = [], 0, False
        for block, sides in self.curved:
            here = values[start : start + len(sides.limit)]
            start += len(here)
            rows = sides.rows(block.jacobian(x)) if block.jacobian else None
            if rows is None or not largest(np.abs(rows).ravel()) < np.inf:  # as for a norm at 0
                rows, probed = self._differences(block, sides, x, here, scale, stencil), True
            parts.append(rows)
        if probed:
            self.calls += int(self.linear.free.sum()) * (1 + stencil.second_order)
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, self.n)), *parts])

    def _differences(
        self, block: Block, sides: Sides, x: Array, here: Array, scale: Array, stencil: Stencil
    ) -> Array:
        def function(y: Array) -> Array:
            assert block.function
            self.call.check_time()
            return sides.values(block.function(y))

        return jacobian_by_differences(function, x, here, scale, self.linear, stencil)

    def callers_multipliers(
        self, u: Array, gradient: Array, jacobian: Array, scale: Array, differenced: bool
    ) -> tuple[list[Array], Array]:
        """From our rows' multipliers u: one array for each block, and one for the bounds, with
        gradient = sum of multiplier * constraint gradient.

        A `differenced` gradient is unknown across the equalities, and so are their multipliers.
        """
        linear, m = self.linear, len(jacobian)
        left = gradient + u[:m] @ jacobian + u[m:] @ linear.rows
        weighted = (linear.E * scale)[:, linear.free]
        on_equalities = np.zeros(len(weighted))
        if weighted.size:
            lengths = np.linalg.norm(weighted, axis=1).clip(1e-300)
            fit = np.linalg.lstsq(weighted.T / lengths, (left * scale)[linear.free], rcond=1e-10)
            on_equalities = fit[0] / lengths
        if differenced:
            on_equalities[:] = np.nan
        on_fixed = np.nan if differenced or self.differenced else left - on_equalities @ linear.E
        on_bounds = np.where(linear.free, 0.0, on_fixed)
        on_bounds -= u[m + len(linear.b) :] @ linear.rows[len(linear.b) :]

        found = {id(block): np.zeros(len(block.lower)) for block in self.blocks}
        for block, sides in self.curved + self.flat:
            np.subtract.at(found[id(block)], sides.index_, sides.sign * u[: len(sides.sign)])
            u = u[len(sides.sign) :]
        for block in self.blocks:
            equal = block.lower == block.upper
            found[id(block)][equal] = on_equalities[: equal.sum()]
            on_equalities = on_equalities[equal.sum() :]
        return list(found.values()), on_bounds


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])
