"""Finite differences. The constraints are probed within the bounds; the objective only where
everything holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from tvlib.arrays import EPS, Array
from tvlib.solver.polyhedron import Polyhedron, restricted
from tvlib.solver.projection import Projector, row_norms

if TYPE_CHECKING:
    from tvlib.solver.calls import Objective
    from tvlib.solver.region import Region


SHRINKS = [*np.geomspace(1, 0.01, 40), 1e-3]  # many, since rounding alone can break a tight row
MANY_AXES = 20  # past this many, two QPs for each blocked axis take too long


class Stencil(NamedTuple):
    """A one-sided formula. That of second order also samples the step's midpoint."""

    step: float = EPS**0.5  # relative to each variable's size
    second_order: bool = False


def _change(here: Any, values: list[Any]) -> Any:
    """The linear part of the change over a step, from its end (and its midpoint)."""
    return values[0] - here if len(values) == 1 else 4 * (values[1] - here) - (values[0] - here)


def jacobian_by_differences(
    function: Callable[[Array], Array],
    x: Array,
    here: Array,
    scale: Array,
    box: Polyhedron,
    stencil: Stencil,
) -> Array:
    jacobian = np.zeros((len(here), x.size))
    for j in np.flatnonzero(box.free):
        h = stencil.step * scale[j]
        ends = min(x[j] + h, box.upper[j]), max(x[j] - h, box.lower[j])
        for end in sorted(ends, key=lambda end: round(-abs(end - x[j]) / h, 3)):
            if end != x[j]:
                y = x.copy()
                y[j] = end
                values = [
                    function(point) for point in ([y, (x + y) / 2] if stencil.second_order else [y])
                ]
                jacobian[:, j] = _change(here, values) / (end - x[j])
                if np.isfinite(jacobian[:, j]).all():
                    break
    return jacobian


class FeasibleDifferences:
    """The objective's gradient at x, from steps that stay feasible.

    At a corner, neither x + h e nor x - h e need be feasible. Such axes are bent into the
    feasible cone, and the gradient is solved for. What lies across an equality stays zero.
    """

    def __init__(
        self, objective: Objective, region: Region, x: Array, scale: Array, stencil: Stencil
    ) -> None:
        self.objective, self.region, self.x, self.scale = objective, region, x, scale
        self.stencil = stencil
        self.basis = region.linear.basis(scale)

    def gradient(self, f: float, values: Array, jacobian: Array) -> Array:
        """NaN if there are too few feasible steps with a finite value."""
        linear, h = self.region.linear, self.stencil.step
        rows = restricted(np.concatenate([jacobian, linear.rows]), self.basis)
        room = np.concatenate([-values, linear.slack(self.x)]).clip(0) / h
        lengths = row_norms(rows)
        close = room < 1e3 * lengths
        if self.stencil.second_order and close[: len(values) + len(linear.b)].any():
            # Turn the axes along the boundary, where f may be smooth though it is steep across.
            turn = qr(rows[close].T, pivoting=True)[0]
            self.basis, rows = self.basis @ turn, rows @ turn
        near = room < 2 * lengths
        inset = (lengths * (np.arange(len(rows)) < len(values)))[near]  # for curved rows only
        rows, room = rows[near], room[near]

        axes = np.eye(self.basis.shape[1])
        samples, blocked = [], []
        for j, axis in enumerate(axes):
            sample = None
            for sign in 1, -1:
                if sample is None and (sign * rows[:, j] <= room).all():
                    sample = self._sample(sign * h * axis, f)
            samples += [sample] if sample else []
            blocked += [] if sample else [j]
        for direction in _bent_axes(axes, blocked, Projector(rows), room, inset):
            for shrink in SHRINKS:
                if sample := self._sample(shrink * h * direction, f):
                    samples.append(sample)
                    break
            else:
                return np.full(self.x.size, np.nan)
        if inset.any() and len(samples) < len(axes) and not any(change for _, change in samples):
            return np.full(self.x.size, np.nan)  # too cramped to tell a flat objective
        if not samples:
            return np.zeros(self.x.size)
        steps, changes = map(np.array, zip(*samples, strict=True))
        unit = self.basis / self.scale[:, None]
        steps = steps @ unit
        lengths = row_norms(steps)
        return unit @ np.linalg.lstsq(steps / lengths[:, None], changes / lengths)[0] / self.scale

    def _sample(self, direction: Array, f: float) -> tuple[Array, float] | None:
        """The step as rounding left it, in units of the scale, and the change in f."""
        step, ends = self.basis @ direction, []
        for share in (1, 0.5) if self.stencil.second_order else (1,):
            y = self.region.place(self.x + share * step, self.scale)
            if y is None or not (self.region.values(y) <= 0).all():
                return None
            ends.append(y)
        change = _change(f, [self.objective.value(y) for y in ends])
        taken = _change(self.x, ends) / self.scale
        return (taken, change) if np.isfinite(change) and taken.any() else None


def _bent_axes(
    axes: Array, blocked: list[int], nearest: Projector, room: Array, inset: Array
) -> list[Array]:
    """The feasible directions that best make up for the blocked axes."""
    if not blocked:
        return []
    if len(blocked) > MANY_AXES:
        # Lean one well inward direction toward each axis. These signs keep them independent.
        inward = nearest(np.zeros(len(axes)), room - np.minimum(nearest.lengths, 1e300))
        if inward and (reach := 1 + np.abs(inward[0]).max()) < 1e3:
            leans = np.copysign(0.5, inward[0])[blocked, None] * axes[blocked]
            return list((inward[0] + leans) / reach)
    for margin in 0.1, 1e-3, 1e-5, 0.0:
        inward = nearest(np.zeros(len(axes)), room - margin * inset)
        if inward and inward[0] @ inward[0] <= 0.25:
            break
    found = [nearest(sign * axes[j], room - margin * inset) for j in blocked for sign in (1, -1)]
    if not all(found):
        return [np.zeros(len(axes))]  # fails as a step; a gradient with a gap could pass a test
    directions = np.array([pair[0] for pair in found if pair])
    _, triangle, order = qr(directions[:, blocked].T, mode="economic", pivoting=True)
    return list(directions[order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-7)]])
