"""The checker's own account of a run: what was asked for, what was called, and each H."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.problem import Problem

Faults = Iterator[tuple[int, str]]  # the row of the history, and what is wrong there

BFGS_BOUNDS = 1e-4, 1e4  # C2 and C1, as documented for metric="bfgs"
SHORTEST_STEP, MOST_TRIALS = 1e-30, 200  # where the search and the doubling may give up


@dataclass(frozen=True)
class Request:
    """An algorithm's arguments, with their documented defaults."""

    weights: Any = 1.0
    sigma: float = 0.1
    rho: float = 0.5
    metric: Any = "identity"
    tol: float = 1e-8
    max_iterations: int = 1000
    doubling: str = "violated"

    def weights_along(self, points: Array, count: int) -> Array:
        if not callable(self.weights):
            return np.full((len(points), count), self.weights, float)
        return np.array(
            [np.full(count, self.weights(k, x.copy()), float) for k, x in enumerate(points, 1)]
        )

    def first_matrix(self, n: int) -> Array:
        if isinstance(self.metric, str) and self.metric in ("identity", "bfgs"):
            return np.eye(n)
        return np.array(self.metric, float).reshape(n, n)

    def is_legal(self, problem: Problem, start: Any) -> bool:
        """Whether the library has to accept this request."""
        try:
            x = np.array(start, float, ndmin=2)
            values, gradients = evaluated(problem, x)
            H = self.first_matrix(x.size)
            return bool(
                np.isfinite(values.sum() + gradients.sum())
                and not np.size(problem.equalities(x[0]))
                and (values[0, 1:] <= 0).all()
                and (self.weights_along(x, values.size) > 0).all()
                and np.allclose(H, H.T, rtol=1e-10, atol=0)
                and np.linalg.eigvalsh(H)[0] > 0
                and 0 < self.sigma < 1
                and 0 < self.rho < 1
                and 0 <= self.tol < np.inf
                and operator.index(self.max_iterations) >= 0
                and self.doubling in ("violated", "all")
            )
        except (AttributeError, TypeError, ValueError):
            return False


class Watch:
    """Stands between an algorithm and its problem, and notes the calls."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.given = problem
        self.trials: list[Array] = []  # every point at which the constraints were called
        self.objective_calls = self.gradient_calls = 0
        self.on_reaching: dict[bytes, tuple[int, int, int]] = {}
        self.unsafe: int | None = None  # the first row from which f0 was called outside X
        self._latest: Any = None
        self._patience = 2 * (MOST_TRIALS + np.log(SHORTEST_STEP) / np.log(request.rho))
        self._deadline = self._patience
        self.problem = replace(
            problem,
            objective=self._objective,
            gradient=self._gradient,
            constraints=self._constraints,
        )

    def calls(self) -> tuple[int, int, int]:
        return self.objective_calls, self.gradient_calls, len(self.trials)

    def _constraints(self, x: Array) -> Any:
        if len(self.trials) > self._deadline:
            raise RuntimeError("Step 3 does not end")
        self.trials.append(x.copy())
        self._latest = self.given.constraints(x)
        return self._latest

    def _objective(self, x: Array) -> Any:
        self.objective_calls += 1
        tested = self.trials and self.trials[-1].tobytes() == x.tobytes()
        values = self._latest if tested else self.given.constraints(x.copy())
        if self.unsafe is None and not (np.asarray(values) <= 0).all():
            self.unsafe = max(self.gradient_calls - 1, 0)
        return self.given.objective(x)

    def _gradient(self, x: Array) -> Any:
        self.gradient_calls += 1
        self.on_reaching.setdefault(x.tobytes(), self.calls())
        self._deadline = len(self.trials) + self._patience
        return self.given.gradient(x)


class Facts(NamedTuple):
    """One row per iterate. Column 0 of `values`, and row 0 of each gradient, is the objective's."""

    values: Array
    gradients: Array
    matrices: Array
    doubt: Array  # how far rounding may have taken the library's H from ours, in norm


def facts_along(problem: Problem, request: Request, points: Array, multipliers: Array) -> Facts:
    values, gradients = evaluated(problem, points)
    count, n = points.shape
    if isinstance(request.metric, str) and request.metric == "bfgs":
        changes = np.einsum("ki,kij->kj", multipliers[:-1], np.diff(gradients, axis=0))
        return Facts(values, gradients, *_bfgs(np.diff(points, axis=0), changes))
    matrices = np.broadcast_to(request.first_matrix(n), (count, n, n))
    return Facts(values, gradients, matrices, np.zeros(count))


def evaluated(problem: Problem, points: Array) -> tuple[Array, Array]:
    """Values and gradients, point by point, so that a function with a cache can use it."""
    count, n = points.shape
    functions = problem.objective, problem.constraints, problem.gradient, problem.jacobian
    rows = [[np.array(f(x.copy()), float) for f in functions] for x in points]
    f0, fi, g0, gi = (np.reshape(column, (count, -1)) for column in zip(*rows, strict=True))
    return np.hstack([f0, fi]), np.hstack([g0, gi]).reshape(count, -1, n)


def _bfgs(steps: Array, changes: Array) -> tuple[Array, Array]:
    """Powell's damped BFGS matrices, with their eigenvalues clipped to BFGS_BOUNDS.

    The recurrence can amplify rounding without limit. So three copies run beside it, disturbed
    at each step by far more than rounding, and their distance from it measures the doubt.
    """
    count, n = steps.shape
    noise = np.random.default_rng(0).normal(size=(64, 4, n, n)) * 300 * EPS
    noise[:, 0] = 0
    copies = np.empty((count + 1, 4, n, n))
    copies[0] = H = np.tile(np.eye(n), (4, 1, 1))
    for k, (s, y) in enumerate(zip(steps, changes, strict=True)):
        Hs = H @ s
        sHs, sy = (Hs @ s)[:, None], s @ y
        theta = np.where(sy < 0.2 * sHs, 0.8 * sHs / (sHs - sy), 1.0)
        r = theta * y + (1 - theta) * Hs
        new = H + r[:, :, None] * (r / (r @ s)[:, None])[:, None]
        new -= Hs[:, :, None] * (Hs / sHs)[:, None]
        if np.isfinite(new).all():
            spectrum, Q = np.linalg.eigh(new + noise[k % 64] * max(abs(new).max(), H.max()))
            H = Q * spectrum.clip(*BFGS_BOUNDS)[:, None] @ Q.transpose(0, 2, 1)
        copies[k + 1] = H
    spread = np.linalg.norm(copies - copies[:, :1], axis=(2, 3)).max(axis=1)
    return copies[:, 0], 100 * np.maximum.accumulate(spread)


def first(holds: np.ndarray, text: str, amount: Array | None = None) -> Faults:
    """The first row in which `holds` does not. A NaN fails, as it compares false."""
    rows = np.flatnonzero(~holds.all(axis=tuple(range(1, holds.ndim))))
    if rows.size:
        k = int(rows[0])
        yield k, text + ("" if amount is None else f" (off by {np.max(amount[k]):.1e})")
