"""Check the length of the difference steps before their gradient decides anything.

A step is a share of its variable's size, which can be far too long: for a date, a map coordinate,
or a variable that started far away. Shorter steps then agree better with each other.
"""

import numpy as np

from tvlib.arrays import EPS
from tvlib.solver.optimality import Errors
from tvlib.solver.points import Point, Sampler

RUNG = 30  # the ratio of one trial step to the next


def recalibrated(sampler: Sampler, errors: Errors, tol: float) -> Point | None:
    """The point with shorter steps for the variables that need them; None if none do."""
    point, before = errors.point, sampler.shortening
    if not sampler.differenced or sampler.given_step or not sampler.stencil.second_order:
        return None
    u, step = errors.u[: len(point.values)], sampler.stencil.step * point.size
    shortest = np.minimum(before, 100 * EPS * np.abs(point.x) / step)
    rounding = 4 * EPS * (abs(point.f) + u @ np.abs(point.values))
    rungs, doubts, coarse = [before], [], point.gradient + u @ point.jacobian
    for _ in range(6):
        sampler.shortening = np.maximum(rungs[-1] / RUNG, shortest)
        finer = sampler.again(point)
        if finer is point:
            break
        fine = finer.gradient + u @ finer.jacobian
        # Steps that rounding has swallowed agree too, and so do two of one length.
        usable = (sampler.shortening < rungs[-1] / 2) & ((fine != 0) | (coarse == 0))
        noise = rounding / (step * rungs[-1])
        doubts.append(np.where(usable, np.abs(fine - coarse) + noise, np.inf))
        if (np.abs(fine - coarse) * usable * point.size).max() <= tol * errors.reference:
            break
        if len(doubts) > 2 and (doubts[-1] >= np.min(doubts[:-2], axis=0)).all():
            break  # noise has taken over
        rungs, coarse = [*rungs, sampler.shortening], fine
    sampler.shortening = before
    if not doubts or not (better := np.min(doubts, axis=0) < doubts[0] / 100).any():
        return None
    best = np.array(rungs)[np.argmin(doubts, axis=0), np.arange(len(before))]
    sampler.shortening = np.where(better, best, before)
    return sampler.again(point)
