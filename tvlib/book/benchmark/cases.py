"""Test problems: the Hock-Schittkowski set, and harder versions of it."""

import tomllib
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import numpy as np

from tvlib.arrays import Array
from tvlib.formulas import Formulas
from tvlib.problem import Problem


@dataclass(frozen=True)
class Case:
    """`problem` has the nonlinear rows. Beside them: lower <= x <= upper, A x <= b and E x = e.

    A solver sees x / x_units, and each function times its factor: the objective's, then those of
    the nonlinear rows and of A's rows.
    """

    name: str
    problem: Problem
    start: Array
    lower: Array
    upper: Array
    A: Array
    b: Array
    E: Array
    e: Array
    best: float
    fsqp_calls: int | None
    x_units: Any = 1.0
    factors: tuple[float, Any, Any] = 1.0, 1.0, 1.0


def hock_schittkowski(full: bool) -> list[Case]:
    """All 63 from CUTEst, by way of optiprofiler; or 16 of them from our own formulas."""
    data = tomllib.loads(files(__package__).joinpath("problems.toml").read_text(encoding="utf-8"))
    parts = {
        name: _from_cutest(name) if full else _from_formulas(**data["quick"][name])
        for name in data["best" if full else "quick"]
    }
    return [
        Case(name, **part, best=data["best"][name], fsqp_calls=data["fsqp_calls"].get(name))
        for name, part in parts.items()
    ]


def harder(case: Case, rng: np.random.Generator, *, move: bool, rescale: bool) -> Case:
    """With a random start within the bounds, and with units off by up to 1e6 either way."""
    n, m = case.start.size, len(case.problem.constraints(case.start))
    if move:
        centre, reach = case.start.clip(case.lower, case.upper), 2 * np.maximum(1, abs(case.start))
        box = np.maximum(case.lower, centre - reach), np.minimum(case.upper, centre + reach)
        case = replace(case, start=rng.uniform(*box))
    if rescale:
        x_units, f, rows, linear = (10 ** rng.uniform(-6, 6, k) for k in (n, 1, m, len(case.b)))
        case = replace(case, x_units=x_units, factors=(float(f[0]), rows, linear))
    return case


def _from_cutest(name: str) -> dict[str, Any]:
    try:
        from optiprofiler.problem_libs.s2mpj import s2mpj_load
    except ImportError:
        raise ImportError('the full set needs an extra: pip install ".[cutest]"') from None
    p = s2mpj_load(name)
    names = {
        "start": "x0",
        "lower": "xl",
        "upper": "xu",
        "A": "aub",
        "b": "bub",
        "E": "aeq",
        "e": "beq",
    }
    arrays = {ours: getattr(p, theirs) for ours, theirs in names.items()}
    return {"problem": Problem(p.fun, p.grad, p.cub, p.jcub), **arrays}


def _from_formulas(objective: str, constraints: list[str], start: list[float]) -> dict[str, Any]:
    """With bounds and linear rows declared as such, as CUTEst has them."""
    whole, n = Formulas.parse(objective, constraints, None), len(start)
    lower, upper, rows, curved = np.full(n, -np.inf), np.full(n, np.inf), [], []
    for f in whole.constraints:
        if not all(slope.is_number for slope in whole.gradient(f)):
            curved.append(f)
            continue
        row = np.array(whole.gradient(f), float)
        limit = -float(f.subs(dict.fromkeys(whole.variables, 0)))
        if np.count_nonzero(row) > 1:
            rows.append([*row, limit])
        else:
            (upper if row.sum() > 0 else lower)[row != 0] = limit / row.sum()
    linear = np.array(rows).reshape(-1, n + 1)
    return {
        "problem": Problem(*replace(whole, constraints=tuple(curved)).functions()),
        **{"start": np.array(start, float), "lower": lower, "upper": upper},
        **{"A": linear[:, :-1], "b": linear[:, -1], "E": np.empty((0, n)), "e": np.empty(0)},
    }
