"""`certify`: which of the conditions of Section 4 hold at a point."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvlib.arrays import Array, finite_vector
from tvlib.direction import qp_direction
from tvlib.fritz_john.certificate import CONDITIONS, Certificate, Witness
from tvlib.fritz_john.cones import (
    MAX_FACES,
    Cone,
    Exact,
    Rounded,
    Undecided,
    cone,
    nonpositive_direction,
)
from tvlib.fritz_john.expansion import (
    Expansion,
    Infeasible,
    exact_expansion,
    rational_point,
    rounded_expansion,
)
from tvlib.problem import Problem

TOLERANCE = 1e-6
DOUBT = 100  # an answer must stand when the tolerance is this many times larger
ROUNDING = Rounded(1e-13)


def certify(
    problem: Problem, x: ArrayLike, *, hessians: Any = None, tol: float | None = None
) -> Certificate:
    """Decide what kind of point x is.

    For formulas at a rational point (integers, Fractions, floats of up to 6 digits) the
    arithmetic is exact, unless `tol` is given. Otherwise x is taken to be within
    tol * max(1, |x|) of the point meant (default 1e-6), and an answer that changes at
    100 times that tolerance is undecided.

    A problem of callables needs `hessians` for the second-order conditions: an array of shape
    (m + 1, n, n), the objective's first, or a function of x that returns it. For an LC1 problem,
    give a list of such arrays, one for each smooth piece that meets at x.
    """
    point = finite_vector("x", x)
    if tol is not None and not 0 < tol < 1 / DOUBT:
        raise ValueError(f"tol must be between 0 and {1 / DOUBT}, not {tol!r}")
    if problem.formulas:
        problem.constraints(point)  # names the variables if x has the wrong length
        if tol is None and hessians is None and (rational := rational_point(x)):
            with suppress(Undecided):
                return _decide(lambda: exact_expansion(problem, rational), Exact())

    def within(tolerance: float) -> Certificate:
        try:
            return _decide(
                lambda: rounded_expansion(problem, point, hessians, tolerance), Rounded(tolerance)
            )
        except Undecided as reason:
            report = Certificate(exact=False)
            report.leave_open(str(reason), *CONDITIONS)
            return report

    tol = tol or TOLERANCE
    report, doubter = within(tol), within(DOUBT * tol)
    for name in ("feasible", *CONDITIONS):
        if getattr(report, name) not in (None, getattr(doubter, name)):
            report.leave_open(
                f"the answer at tolerance {tol:g} does not stand at {DOUBT * tol:g}", name
            )
    return report


def _decide(expand: Any, numbers: Rounded) -> Certificate:
    report = Certificate(exact=isinstance(numbers, Exact))
    try:
        local: Expansion = expand()
    except Infeasible as cause:
        report.feasible = report.fritz_john = report.kkt = report.fj1 = report.fj2 = False
        report.reasons["feasible"] = str(cause)
        report.leave_open("the point is infeasible", "licq", "mfcq")
        return report
    report.active = tuple(local.functions[1:])
    rays, complete = _multipliers(local.gradients, numbers)
    report.rays = [_in_full(local, ray) for ray in rays]
    _first_order(report, local, rays, numbers)
    if not rays:
        report.fj1 = report.fj2 = False
    elif complete:
        _second_order(report, local, rays, numbers)
    else:
        report.leave_open(
            f"M(x) has more than {MAX_FACES} faces; some rays are shown", "fj1", "fj2"
        )
    return report


def _multipliers(gradients: np.ndarray, numbers: Rounded) -> tuple[list[np.ndarray], bool]:
    """Extreme rays of {u >= 0: u @ gradients = 0}, and whether they are all there."""
    signs = -np.eye(len(gradients), dtype=int).astype(numbers.dtype)
    rays = cone(gradients.T, signs, numbers).rays
    if rays is not None:
        return [ray * [abs(numbers.sign(u)) for u in ray] for ray in rays], True
    if isinstance(numbers, Exact):
        raise Undecided("too many multipliers to list exactly")
    from scipy.optimize import nnls

    found = []  # if there are any: one with tau > 0, and one with tau = 0
    shares, residual = nnls(gradients[1:].T, -gradients[0])
    if residual <= numbers.tol:
        found.append(np.append(1.0, shares))
    system = np.vstack([gradients[1:].T, np.ones(len(shares))])
    shares, residual = nnls(system, np.eye(len(system))[-1])
    if residual <= numbers.tol:
        found.append(np.append(0.0, shares))
    return found, False


def _first_order(
    report: Certificate, local: Expansion, rays: list[np.ndarray], numbers: Rounded
) -> None:
    abnormal = [ray for ray in rays if not ray[0]]  # by Gordan's theorem, none under MFCQ
    relations = numbers.null_space(local.gradients[1:].T)
    report.fritz_john, report.kkt = bool(rays), len(abnormal) < len(rays)
    report.licq, report.mfcq = not len(relations), not abnormal
    if not rays:
        rows: Array = local.gradients.astype(float)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        descent = qp_direction(np.zeros(len(rows) - 1), rows, np.ones(len(rows))).d
        report.witnesses["fritz_john"] = Witness(direction=descent / (np.abs(descent).max() or 1))
    if len(relations):
        report.witnesses["licq"] = Witness(_in_full(local, np.append(0, relations[0])))
    if abnormal:
        report.witnesses["mfcq"] = Witness(_in_full(local, abnormal[0]))
        if not report.kkt:
            report.witnesses["kkt"] = report.witnesses["mfcq"]
    if not report.exact:  # nearly dependent gradients may be independent, with huge multipliers
        doubt = "the active gradients are dependent within the tolerance, but not to rounding"
        if len(relations) and not len(ROUNDING.null_space(local.gradients[1:].T)):
            report.leave_open(doubt, "licq")
        if abnormal and all(ray[0] for ray in _multipliers(local.gradients, ROUNDING)[0]):
            report.leave_open(doubt, "mfcq", *["kkt"] * (not report.kkt))


def _second_order(
    report: Certificate, local: Expansion, rays: list[np.ndarray], numbers: Rounded
) -> None:
    """By the Fritz-John equation, G1 and G2 are the same for every multiplier: a gradient that
    any multiplier uses is orthogonal to both. G2 has <= where Definition 4.2 prints <."""
    used = np.array([any(entries) for entries in zip(*rays, strict=True)])
    level = used | (np.arange(len(used)) == 0)
    report.g1 = cone(local.gradients[level], local.gradients[~level], numbers)
    report.g2 = cone(local.gradients[used], local.gradients[~used], numbers)
    for name, directions in ("fj1", report.g1), ("fj2", report.g2):
        try:
            witness = _counterexample(local, rays, directions, numbers)
        except Undecided as reason:
            report.leave_open(str(reason), name)
            continue
        setattr(report, name, witness is None)
        if witness is not None:
            report.witnesses[name] = witness


def _counterexample(
    local: Expansion, rays: list[np.ndarray], directions: Cone, numbers: Rounded
) -> Witness | None:
    """The form is linear in the multiplier and in V, so extreme rays and pieces suffice."""
    if directions.is_zero:
        return None
    if not local.pieces:
        raise Undecided("it needs finite second derivatives; use formulas, or pass hessians=")
    doubt = ""
    for ray in rays:
        for piece in local.pieces:
            form = np.tensordot(ray, piece.hessians, 1)
            if piece.errors is None:
                d = nonpositive_direction(form, directions, numbers)
            else:
                error = ray @ piece.errors
                size = max(np.abs(form).max(), error) or 1.0
                form, margin = form / size, error / size * np.eye(len(form))
                if nonpositive_direction(form - margin, directions, ROUNDING) is None:
                    continue
                d = nonpositive_direction(form + margin, directions, ROUNDING) if error else None
                if d is None:
                    doubt = "the least curvature on the cone is within tolerance of zero"
            if d is not None:
                if piece.attained:
                    return Witness(_in_full(local, ray), d / max(map(abs, d)))
                doubt = "it fails on a piece that may not reach this point"
    if doubt:
        raise Undecided(doubt)
    return None


def _in_full(local: Expansion, ray: np.ndarray) -> np.ndarray:
    """A multiplier for the caller's m + 1 functions, as they scaled them."""
    full = np.zeros(local.m + 1, local.gradients.dtype)
    full[local.functions] = ray if full.dtype == object else ray / local.scales
    return full / (full[0] or max(full, key=abs))
