"""Proofs by machine: z3 decides polynomial statements about all real numbers.

    a, b = reals("a b")
    prove(a * a + b * b >= 2 * a * b, bolder=a * a + b * b >= 2.1 * a * b)

A proof counts only if its premises can be met and its bolder neighbour is refuted, so that
neither a contradiction nor an empty query passes for one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import z3
from z3.z3util import get_vars

from tvlib.problem import Problem

# z3's own count of its work on one query, the same on a slow machine as on a fast one.
RLIMIT = 2_000_000
# Where z3 gives up, each variable in turn is pinned to these values.
SLICES = tuple(Fraction(tenths, 10) for tenths in (0, 10, -10, 1, -1, 5, -5, 9, 11, 20, -20, 100))


def reals(names: str) -> Any:
    """Real unknowns, as an array, so that `a @ b` is an inner product.

    In a sum or product of an array and one unknown, the array must come first: `d * t`.
    """
    return np.array(z3.Reals(names), dtype=object)


def implies(premises: Any, conclusions: Any) -> Any:
    """If all the premises hold, so do all the conclusions. Each is a condition or a list."""
    return z3.Implies(_every(premises), _every(conclusions))


def equal(left: Any, right: Any) -> Any:
    """Two vectors agree in every entry. A number stands for a constant vector."""
    pairs = np.broadcast(np.asarray(left, dtype=object), np.asarray(right, dtype=object))
    return _every([a == b for a, b in pairs])


class Terms:
    """A polynomial problem's own formulas for z3, at `point` or at an unknown point.

    `f` holds f0, ..., fm, and `gradients` has a row for each.
    """

    def __init__(self, problem: Problem, point: Sequence[Any] | None = None) -> None:
        if problem.formulas is None:
            raise ValueError("a proof needs a problem made by Problem.from_formulas")
        self._formulas = formulas = problem.formulas
        self._functions = [formulas.objective, *formulas.constraints]
        unknowns = reals(" ".join(map(str, formulas.variables)))
        self.x = unknowns if point is None else np.array(list(map(_number, point)), dtype=object)
        self._values = dict(zip(formulas.variables, self.x, strict=True))
        self.f = self.of(self._functions)
        self.feasible = _every([fi <= 0 for fi in self.f[1:]])

    @property
    def gradients(self) -> Any:
        return self.of([self._formulas.gradient(f) for f in self._functions])

    @property
    def hessians(self) -> Any:
        """n x n x (m + 1), so that `hessians @ u` is the Hessian of the Fritz-John function."""
        gradient = self._formulas.gradient
        return self.of([[gradient(g) for g in gradient(f)] for f in self._functions]).T

    def fritz_john(self, u: Any) -> Any:
        """Conditions (1.2), for the multiplier u = (tau, u1, ..., um)."""
        signs = [ui >= 0 for ui in u], sum(u) > 0
        slack = equal(u[1:] * self.f[1:], 0)
        return _every([self.feasible, signs, slack, equal(u @ self.gradients, 0)])

    def of(self, formula: Any) -> Any:
        """A sympy polynomial, perhaps with max, or a list of them, at this point."""
        if isinstance(formula, list | tuple):
            return np.array([self.of(each) for each in formula], dtype=object)
        if formula.is_Symbol:
            return self._values[formula]
        if formula.is_Rational:
            return z3.Q(formula.p, formula.q)
        if formula.is_Add or formula.is_Mul:
            return (z3.Sum if formula.is_Add else z3.Product)([*map(self.of, formula.args)])
        if formula.is_Pow and formula.exp.is_Integer and formula.exp > 0:
            return z3.Product([self.of(formula.base)] * int(formula.exp))
        if formula.func.__name__ == "Larger":  # max(a, b); by name, so as not to load sympy
            a, b = map(self.of, formula.args)
            return z3.If(a >= b, a, b)
        raise ValueError(f"z3 decides polynomials with rational coefficients, not {formula}")


@dataclass(frozen=True, repr=False)
class Proof:
    """What `prove` found. Hand it to `claim` in place of a truth value; join parts with `&`.

    `holds` is None if nothing could be decided. `evidence` is "proved", or "exact" where z3 gave
    up and decided only examples. `note` says what went wrong, if anything did. `refuted` is False
    only if the bolder statement turned out true. `exhibits` pairs a sentence with conditions that
    the display shows met.
    """

    holds: bool | None
    evidence: str = "proved"
    note: str = ""
    refuted: bool | None = None
    exhibits: tuple[tuple[str, Any], ...] = ()

    def __bool__(self) -> bool:
        return self.holds is True

    def __and__(self, other: "Proof") -> "Proof":
        if not isinstance(other, Proof):
            return NotImplemented
        weakest = min(self, other, key=lambda p: (p.holds is not False, bool(p), not p.note))
        both = self.refuted and other.refuted
        shown = self.exhibits + other.exhibits if weakest else weakest.exhibits
        return Proof(weakest.holds, weakest.evidence, weakest.note, both, shown)

    @cached_property
    def _text(self) -> list[str]:
        shown = [f"{text} {example(conditions)}." for text, conditions in self.exhibits]
        return [self.note or "Proved, for all real values.", *dict.fromkeys(shown)]

    def __repr__(self) -> str:
        return "\n".join(self._text)

    def _repr_html_(self) -> str:
        first, *rest = (escape(line).replace(" = ", "&nbsp;=&nbsp;") for line in self._text)
        return f"<p><b>{first}</b><small>{''.join(f'<br>{line}' for line in rest)}</small></p>"


def prove(statement: Any, *, bolder: Any, given: Any = (), rlimit: int = RLIMIT) -> Proof:
    """Decide `statement` for all real values of its unknowns that meet `given`.

    `bolder` must be false under the same `given`. Either may be a list of conditions, or
    `implies(premises, conclusions)`, whose premises then count among those to be met.
    """
    (premises, against), (_, against_bolder) = _split(statement, given), _split(bolder, given)
    evidence, note = "proved", ""
    false = possible(against, rlimit=rlimit)
    if false is None:
        evidence, (false, against) = "exact", _by_slices(against, rlimit, premises)
        note = "z3 reached its work limit, and decided only cases with one unknown fixed."
    if false:
        exhibit = "A counterexample:", against
        return Proof(False, "proved", "z3 refuted the statement.", None, (exhibit,))
    (met, premises), (refuted, against_bolder) = (
        _search(conditions, rlimit) for conditions in (premises, against_bolder)
    )
    cases = [part.arg(0) for part in _flattened(statement) if z3.is_implies(part)]
    if met is False or any(possible(premises, case, rlimit=rlimit) is False for case in cases):
        return Proof(False, evidence, "The premises contradict each other.")
    if refuted is False:
        return Proof(False, evidence, "The bolder statement was not refuted.", False)
    if None in (false, met, refuted):
        return Proof(None, "exact", "z3 reached its work limit, and decided nothing.")
    exhibits = [("The premises can be met:", premises)] * bool(get_vars(premises))
    exhibits += [("The bolder statement is false at", against_bolder)]
    return Proof(True, evidence, note, True, tuple(exhibits))


def possible(*conditions: Any, rlimit: int = RLIMIT) -> bool | None:
    """Can real numbers meet all the conditions? None if z3 gives up."""
    answer = _solver(conditions, rlimit).check()
    return None if answer == z3.unknown else answer == z3.sat


def example(*conditions: Any) -> str:
    """Values that meet the conditions, as text that does not depend on z3's search.

    The unknowns are fixed in alphabetical order, each at its simplest value that is still possible.
    """
    left = _every(conditions)
    shown: list[str] = []
    for unknown in sorted(get_vars(left), key=str):
        value = _simplest(unknown, left)
        if value is None:
            return ", ".join([*shown, "and values with no short form"]).removeprefix("and ")
        left = z3.substitute(left, (unknown, value))
        rational = z3.is_rational_value(value)
        number = (value if rational else value.approx(12)).as_fraction()
        short = rational and number.denominator < 1000
        shown.append(f"{unknown} = {number}" if short else f"{unknown} ≈ {float(number):.4g}")
    return ", ".join(shown) or "the given point"


def _simplest(unknown: Any, conditions: Any) -> Any:
    """0, 1 or -1; else a value that is forced; else the first in the Stern-Brocot tree."""

    def fits(value: Any) -> bool | None:
        return possible(z3.substitute(conditions, (unknown, value)))

    if (value := next(filter(fits, map(_number, (0, 1, -1))), None)) is not None:
        return value
    sign = 1 if possible(conditions, unknown > 0) else -1
    size = sign * unknown
    if (value := _forced(unknown, [conditions, size > 0])) is not None:
        return value
    low, high = (0, 1), (1, 0)
    for _ in range(32):
        middle = low[0] + high[0], low[1] + high[1]
        if fits(value := z3.Q(sign * middle[0], middle[1])):
            return value
        below = possible(conditions, size > z3.Q(*low), size < z3.Q(*middle))
        low, high = (low, middle) if below else (middle, high)
    scales = (_number(sign * Fraction(10) ** (k * way)) for k in range(2, 10) for way in (1, -1))
    return next(filter(fits, scales), None)


def _forced(unknown: Any, conditions: Any) -> Any:
    solver = _solver(conditions, RLIMIT)
    if solver.check() != z3.sat:
        return None
    value = solver.model().eval(unknown.translate(solver.ctx), True).translate(unknown.ctx)
    return value if possible(conditions, unknown != value) is False else None


def _search(conditions: Any, rlimit: int) -> tuple[bool | None, Any]:
    """`possible`, helped by slices, and the conditions that it was found for."""
    found = possible(conditions, rlimit=rlimit)
    return (found, conditions) if found is not None else _by_slices(conditions, rlimit)


def _by_slices(conditions: Any, rlimit: int, premises: Any = None) -> tuple[bool | None, Any]:
    """True if a slice meets the conditions. False if none does, and one meets the premises."""
    tested = False
    for unknown in sorted(get_vars(conditions), key=str):
        for value in map(_number, SLICES):
            found = possible(z3.substitute(conditions, (unknown, value)), rlimit=rlimit // 4)
            if found:
                return True, z3.And(conditions, unknown == value)
            if found is None:  # the difficulty lies in another unknown
                break
            if premises is not None and not tested:
                pinned = z3.substitute(premises, (unknown, value))
                tested = possible(pinned, rlimit=rlimit // 4) is True
    return (False if tested else None), conditions


def _split(statement: Any, given: Any) -> tuple[Any, Any]:
    """All the premises, and the conditions on a counterexample."""
    premises, conclusion = [given], _every(statement)
    while z3.is_implies(conclusion):
        premises, conclusion = [*premises, conclusion.arg(0)], conclusion.arg(1)
    return _every(premises), _every([premises, z3.Not(conclusion)])


def _solver(conditions: Any, rlimit: int) -> Any:
    context = z3.Context()  # in a shared one, z3's work depends on the queries that came before
    solver = z3.Tactic("qfnra-nlsat", context).solver()
    solver.set("rlimit", max(rlimit, 1))  # 0 would mean no limit
    solver.add(_every(conditions).translate(context))
    return solver


def _every(conditions: Any) -> Any:
    flat = list(_flattened(conditions))
    return flat[0] if len(flat) == 1 else z3.And(flat)


def _flattened(conditions: Any) -> Iterator[Any]:
    if isinstance(conditions, list | tuple):
        for each in conditions:
            yield from _flattened(each)
    elif isinstance(conditions, bool | np.bool_):
        yield z3.BoolVal(bool(conditions))
    elif z3.is_bool(conditions):
        yield conditions
    else:
        raise TypeError(f"expected a condition on reals(...), not {conditions!r:.60}")


def _number(value: Any) -> Any:
    """Exactly this number, or this z3 term."""
    return value if z3.is_expr(value) else z3.RealVal(str(Fraction(value)))
