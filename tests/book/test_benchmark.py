"""The harness must catch a solver that cheats, and count what an honest one spends."""

import numpy as np
import pytest

from tvlib.book import benchmark

CASES = benchmark.hock_schittkowski(full=False)
HS12 = [case for case in CASES if case.name == "HS12"]  # from (0, 0), to -30 at (2, 3)
OURS = benchmark.peers(with_ipopt=False)["tvlib.minimize"]


def scripted(*points):
    def solver(fun, **_):
        for point in points:
            fun(np.array(point, float))
        return np.array(points[-1], float), True

    return benchmark.score(solver, HS12)[0]


def test_the_watch_sees_calls_outside_and_false_success():
    honest = scripted([0, 0], [2, 3 + 1e-3], [2, 3], [2, 3])
    assert (honest.solved, honest.outside, honest.cost, honest.calls) == (True, 1, 3, 4)
    for end in [1, 1], [3, 3]:
        assert benchmark.Tally.of({0: scripted(end)}).false_success == 1


def test_minimize_keeps_within_its_budget_on_the_quick_set():
    scores = benchmark.score(OURS, CASES)
    tally = benchmark.Tally.of(scores)
    assert tally.solved_inside == len(CASES) and tally.constraint_calls <= 3
    assert sum(score.cost for score in scores.values()) <= 140


@pytest.mark.parametrize("derivatives", [True, False])
def test_random_starts_and_bad_units(derivatives):
    rng = np.random.default_rng(1)
    cases = [benchmark.harder(case, rng, move=True, rescale=True) for case in 2 * CASES]
    tally = benchmark.Tally.of(benchmark.score(OURS, cases, derivatives))
    assert tally.solved >= 0.95 * tally.runs
    assert tally.false_success == tally.outside == 0
