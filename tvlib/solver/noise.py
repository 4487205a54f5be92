"""The level of noise in a function, from its values along a line.

Moré and Wild (SIAM J. Sci. Comput. 33, 2011) read it from a table of differences. Here it is the
residual of a polynomial fit at uneven spacing, which a rounded output cannot hit by chance. A kink
also leaves a residual, but one that grows with the line's length, so two lengths must agree.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvlib.arrays import EPS, Array

PLACES = np.sqrt([2, 5, 17, 29, 47, 61, 97, 127]) / 127**0.5  # along the line: no ratio is rational
LENGTHS = 10.0 ** np.arange(-5, 1)  # of the line, in units of the variables' sizes
DEGREE = 3  # of the fit, which leaves four values to show the noise
AGREEMENT = 4  # two estimates of one level differ by less than this; a kink's differ by about 10
OF_VALUE, OF_SLOPE = 30 * EPS, 1e-12  # a residual that double precision explains

_RESIDUAL = np.linalg.svd(np.vander(PLACES, DEGREE + 1))[0][:, DEGREE + 1 :].T
_DIFFERENCES = np.eye(len(PLACES))  # divided, of the order that the fit leaves out
for _k in range(1, DEGREE + 2):
    _DIFFERENCES = np.diff(_DIFFERENCES, axis=0) / (PLACES[_k:] - PLACES[:-_k])[:, None]


def noise_levels(along: Callable[[float], Any], here: Array) -> Array:
    """The standard deviation of each function's noise, or 0 where it is smooth or constant."""
    levels, last, unknown = np.zeros(len(here)), np.zeros(len(here)), np.ones(len(here), bool)
    for length in LENGTHS:
        if ((end := np.atleast_1d(along(length))) == here)[unknown].all():
            continue  # no evidence, until the line is long enough to change a value
        table = np.vstack([*(along(length * place) for place in PLACES[:-1]), end])
        level = np.sqrt(np.mean((_RESIDUAL @ (table - end)) ** 2, axis=0))
        rough = level > OF_VALUE * np.abs(end) + OF_SLOPE * np.ptp(table, axis=0) / length
        rough &= np.ptp(np.sign(_DIFFERENCES @ (table - end)), axis=0) == 2  # unlike a pole's
        agreed = unknown & rough & (level < AGREEMENT * last) & (last < AGREEMENT**2 * level)
        levels[agreed] = np.maximum(level, last)[agreed]
        unknown &= ~agreed & (rough | (np.diff(table, axis=0) == 0).any(axis=0))
        last = np.where(rough, level, 0)
        if not unknown.any():
            break
    return levels
