"""Equalities given as functions. They are accepted if affine, and checked at every new point."""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.forms import Block

AFFINE = 1e-8  # the largest departure from the fit, relative to the size of its terms


class AffineFunction:
    """A block's equalities as matrix @ x = right, fitted at points within the bounds."""

    def __init__(self, block: Block, x: Array, lower: Array, upper: Array) -> None:
        assert block.first is not None
        self.block, self.equal, self.start = block, block.lower == block.upper, x
        here = (block.first - block.lower)[self.equal]
        # Long steps: an affine function has no truncation error, only rounding.
        reach = np.maximum(np.abs(x), 1.0)
        up, down = np.minimum(reach, (upper - x) / 2), np.minimum(reach, (x - lower) / 2)
        steps = np.where(up >= down, up, -down)
        if block.jacobian:
            self.matrix = block.jacobian(x)[self.equal]
        else:
            self.matrix = np.zeros((len(here), x.size))
            for j in np.flatnonzero(steps):
                y = x.copy()
                y[j] += steps[j]
                self.matrix[:, j] = (self._residual(y) - here) / (y[j] - x[j] or np.inf)
        self.right = self.matrix @ x - here
        self.spread = np.abs(steps)
        for shares in np.random.default_rng(0).uniform(0.2, 0.9, (2, x.size)):
            self.checked_residual(x + shares * steps)

    def checked_residual(self, x: Array) -> Array:
        residual = self._residual(x)
        # The fit's own error grows with the distance from where it was made.
        reach = 1 + 1e-6 * np.sum(
            np.abs(x - self.start) / np.where(self.spread, self.spread, np.inf)
        )
        size = np.abs(self.matrix) @ (np.abs(x) + np.abs(self.start)) + np.abs(self.right)
        if not (np.abs(residual - (self.matrix @ x - self.right)) <= AFFINE * reach * size).all():
            raise ValueError(
                f"{self.block.name} is a nonlinear equality"
                + " (or its jac is wrong)" * bool(self.block.jacobian)
                + ". Its feasible set has no interior, so no method can step along it and stay"
                " exactly feasible. Use method='SLSQP' or 'trust-constr', or eliminate a variable."
            )
        return residual

    def _residual(self, x: Array) -> Array:
        assert self.block.function
        return (self.block.function(x) - self.block.lower)[self.equal]
