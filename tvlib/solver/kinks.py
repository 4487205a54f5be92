"""Kinks: a function that is not smooth gives (2.1) several rows, as in the bundle methods of
Mifflin and Kiwiel. Each is its linearisation at another point, lowered by its error at x."""

from typing import Any, NamedTuple

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.region import Point

OBJECTIVE = -1  # in place of a row's number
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


def cut_error(point: Point, cuts: list[Cut]) -> Array:
    """A function that is not convex may lie below a cut, or meet a distant one by chance."""
    owners, places, values, gradients = map(np.array, list(zip(*cuts, strict=True))[:4])
    levels = values + np.vecdot(gradients, point.x - places)
    slopes = np.abs(gradients * point.size).max(axis=1)
    distrust = DISTRUST * slopes * np.abs((point.x - places) / point.size).max(axis=1) ** 2
    return np.maximum(np.abs(np.append(point.values, point.f)[owners] - levels), distrust)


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
        gradients, errors = np.array([c.gradient for c in self.cuts]), cut_error(point, self.cuts)
        for k, cut in enumerate(self.cuts):
            if cut.piece is not None and (exact := self.pieces[cut.owner].row(cut.piece, point.x)):
                gradients[k], errors[k] = exact
        return Cuts(np.array([cut.owner for cut in self.cuts]), gradients, errors)

    def prune(self, shares: Array, n: int) -> None:
        """Past the limit, drop the oldest of the cuts that have no multiplier."""
        idle = np.flatnonzero(shares <= 0)[: max(len(self.cuts) - 2 * n - SPARE, 0)]
        self.cuts = [cut for k, cut in enumerate(self.cuts) if k not in idle]
