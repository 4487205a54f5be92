"""Kinks: a function that is not smooth gives (2.1) several rows, as in the bundle methods of
Mifflin and Kiwiel. Each is its linearisation at another point, lowered by its error at x."""

from typing import Any, NamedTuple

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.region import Point

OBJECTIVE = -1  # in place of a row's number
# Along a step, the tangents at the two ends of a parabola miss the far end by the same amount.
LOPSIDED = 0.2  # at a kink near x, the far tangent misses by less than this share of that
DISTRUST = 1e-3  # times its slope and its squared distance, the least that a cut is lowered
SPARE = 10  # cuts that are kept, beyond twice the number of variables


class Cut(NamedTuple):
    owner: int
    x: Array
    value: float
    gradient: Array
    piece: Any = None  # of a formula, which can then be linearised anywhere


class Cuts(NamedTuple):
    """The cuts as rows at a point: each lies `errors` below its owner's value there."""

    owners: np.ndarray
    gradients: Array
    errors: Array


def own_cut(point: Point, owner: int) -> Cut:
    if owner == OBJECTIVE:
        return Cut(owner, point.x, point.f, point.gradient)
    return Cut(owner, point.x, point.values[owner], point.jacobian[owner])


class Bundle:
    def __init__(self, pieces: dict[int, Any]) -> None:
        self.cuts: list[Cut] = []
        self.pieces = pieces  # by owner, for the formulas that have kinks

    def add(self, cut: Cut) -> None:
        if cut.owner in self.pieces:
            cut = cut._replace(piece=self.pieces[cut.owner].piece_at(cut.x))
            self.cuts = [c for c in self.cuts if (c.owner, c.piece) != (cut.owner, cut.piece)]
        self.cuts.append(cut)

    def at(self, point: Point) -> Cuts | None:
        if not self.cuts:
            return None
        owners = np.array([cut.owner for cut in self.cuts])
        gradients = np.array([cut.gradient for cut in self.cuts])
        steps = point.x - np.array([cut.x for cut in self.cuts])
        levels = np.array([cut.value for cut in self.cuts]) + np.vecdot(gradients, steps)
        # A function that is not convex may lie below a cut, or meet a distant one by chance.
        errors = np.abs(np.append(point.values, point.f)[owners] - levels)
        slopes, distances = (
            np.abs(a).max(axis=1) for a in (gradients * point.size, steps / point.size)
        )
        errors = np.maximum(errors, DISTRUST * slopes * distances**2)
        for k, cut in enumerate(self.cuts):
            if cut.piece is not None and (exact := self.pieces[cut.owner].row(cut.piece, point.x)):
                gradients[k], errors[k] = exact
        return Cuts(owners, gradients, errors)

    def prune(self, shares: Array, n: int) -> None:
        """Past the limit, drop the oldest of the cuts that have no multiplier."""
        idle = np.flatnonzero(shares <= 0)[: max(len(self.cuts) - 2 * n - SPARE, 0)]
        self.cuts = [cut for k, cut in enumerate(self.cuts) if k not in idle]
