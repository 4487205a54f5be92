"""`certify`, and the ways that it reads a point: as exact, or as near the point that was meant."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvlib.arrays import Array, finite_vector
from tvlib.fritz_john.certificate import CONDITIONS, Certificate
from tvlib.fritz_john.conditions import ROUNDING, decide
from tvlib.fritz_john.cones import Exact, Rounded, Undecided
from tvlib.fritz_john.expansion import (
    Infeasible,
    exact_expansion,
    rational_point,
    rounded_expansion,
)
from tvlib.fritz_john.sample import Sample
from tvlib.problem import Problem
from tvlib.rows import Rows

TOLERANCE = 1e-6
TRIED = TOLERANCE, 1e-5, 1e-8  # a solver's answer may be rougher, or lie by a second constraint
DOUBT = 100  # an answer must stand when the tolerance is this many times larger
LOOSEST = 1e-2  # a point that fails at this tolerance is not nearly right
NOISE = 1e-9  # an entry so small may be 0 in any units
DIFFERENCES = Rounded(1e-8)  # the accuracy of a gradient that was not given
ANSWERS = ("feasible", *CONDITIONS, "minimum")


def certify(
    problem: Problem, x: ArrayLike, *, hessians: Any = None, tol: float | None = None
) -> Certificate:
    """Decide what kind of point x is. The objective is called only where the constraints hold.

    For formulas at a rational point (integers, Fractions, floats of up to 6 digits) the
    arithmetic is exact, unless `tol` is given. Otherwise x is taken to be within a relative
    `tol` of the point meant (about 1e-6), and an answer that changes at 100 times that is
    undecided.

    A problem of callables needs `hessians` for the second-order conditions: an array with the
    objective's first and then one for each entry of each constraint, or a function of x that
    returns it. For an LC1 problem, give a list of such arrays, one for each smooth piece that
    meets at x. See docs/certificates.md.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"certify needs a Problem, not {problem!r:.60}; see Problem.from_scipy")
    point = finite_vector("x", x)
    if tol is not None and not 0 < tol < 1 / DOUBT:
        raise ValueError(f"tol must be between 0 and {1 / DOUBT}, not {tol!r}")
    rows, report = problem.rows(point), None
    if problem.formulas and tol is None and hessians is None and (rational := rational_point(x)):
        try:
            report = decide(exact_expansion(problem, rational), Exact())
        except Infeasible as cause:
            report = _infeasible(rows, cause, exact=True)
        except Undecided:
            pass
    if report is None:
        report = _in_floats(Sample(problem, point, hessians, max(LOOSEST, DOUBT * (tol or 0))), tol)
    report.maximize, report.equalities = problem.maximize, int(rows.equal.sum())
    if report.kkt:
        _add_multipliers(report, problem, rows)
    return report


@np.errstate(all="ignore")  # in the wrong units, a Hessian may overflow within the radius
def _in_floats(sample: Sample, tol: float | None) -> Certificate:
    """A KKT point in the problem's own units is one in any. But a point near 0 does not show its
    units, so whatever else is judged in plain ones, in which max(1, |x|) is 1."""
    plain = _standing(sample, np.full(sample.x.size, sample.extent), tol or TOLERANCE)
    if plain.feasible is False:
        return plain
    with suppress(Undecided):
        own = []
        for tolerance in [tol] if tol else TRIED:
            own.append(_standing(sample, sample.units, tolerance))
            if own[-1].kkt and not _open(own[-1]):
                break
        # Dependent equalities have multipliers of any size, and the own units rest on those.
        singular = plain.kkt is False and bool(plain.lines)
        if passed := [report for report in own if report.kkt and not (singular and report.lines)]:
            return min(passed, key=_open)
        if tol is None and own[0].fritz_john is False and plain.fritz_john is not False:
            return _settled(sample, own[0], plain)
    return plain


def _settled(sample: Sample, own: Certificate, plain: Certificate) -> Certificate:
    """x fails in its own units, and not in plain ones. Are its small entries noise about 0?"""
    x = np.where(np.abs(sample.x) > DOUBT * TOLERANCE * sample.extent, sample.x, 0.0)
    if x.any() and 0 < np.abs(sample.x - x).max() < NOISE:
        return plain
    moved, units, noisy = sample.at(x), np.full(x.size, max(*np.abs(sample.x), TOLERANCE)), True
    if x.any():
        try:
            units = moved.units
        except Undecided:
            units = sample.units
        noisy = bool(np.abs(np.log10(units / sample.units)).max() > 1)  # they had set the units
    rounded = _within(moved, units, DOUBT * TOLERANCE)
    if rounded.fritz_john is False and _within(sample, sample.units, LOOSEST).fritz_john is False:
        return own
    if plain.kkt and not (rounded.kkt and noisy):
        reason = "it passes only if each entry of x may be off by 1e-6 max(1, |x|); if so, give tol"
        plain.leave_open(reason, *CONDITIONS, "minimum")
    return plain


def _open(report: Certificate) -> int:
    """How many answers another tolerance might settle."""
    return sum("tolerance" in reason for reason in report.reasons.values())


def _standing(sample: Sample, units: Array, tol: float) -> Certificate:
    report, doubter = _within(sample, units, tol), _within(sample, units, DOUBT * tol)
    for name in ANSWERS:
        if getattr(report, name) not in (None, getattr(doubter, name)):
            report.leave_open(
                f"the answer at tolerance {tol:g} does not stand at {DOUBT * tol:g}", name
            )
    report.tol = tol
    return report


def _within(sample: Sample, units: Array, tol: float) -> Certificate:
    rounding = DIFFERENCES if sample.problem.differenced else ROUNDING
    try:
        return decide(rounded_expansion(sample, units, tol), Rounded(tol), rounding)
    except Infeasible as cause:
        return _infeasible(sample.rows, cause, exact=False)
    except Undecided as reason:
        report = Certificate(exact=False)
        report.leave_open(str(reason), *CONDITIONS, "minimum")
        return report


def _infeasible(rows: Rows, cause: Infeasible, exact: bool) -> Certificate:
    (i, value), m = cause.args, np.sum(~rows.equal)
    label = rows.label(int(np.argsort(rows.equal, kind="stable")[i]))
    report = Certificate(exact, False, False, False, fj1=False, fj2=False, minimum=False)
    failure = (
        f"f{i + 1}(x) = {value} is not <= 0" if i < m else f"h{i + 1 - m}(x) = {value} is not 0"
    )
    report.reasons["feasible"] = f"{failure}, in {label}"
    report.leave_open("the point is infeasible", "licq", "mfcq")
    return report


def _add_multipliers(report: Certificate, problem: Problem, rows: Rows) -> None:
    """In the form and with the signs of `tvlib.minimize`."""
    u = np.empty(len(rows.equal))
    u[np.argsort(rows.equal, kind="stable")] = next(ray for ray in report.rays if ray[0])[1:]
    if not problem.has_gradient:  # no probe crossed an equality
        u[rows.equal] = np.nan
    report.multipliers, report.bound_multipliers = rows.multipliers(-u if problem.maximize else u)
