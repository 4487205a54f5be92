"""The harness must catch a solver that cheats, and count what an honest one spends."""

import numpy as np
import pytest

from tvlib.book import benchmark

CASES = benchmark.hock_schittkowski(full=False)
HS12 = [case for case in CASES if case.name == "HS12"]  # from (0, 0), to -30 at (2, 3)
CURVED = benchmark.hock_schittkowski(full=False, equalities=True)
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


def test_the_watch_sees_a_call_off_an_equality_and_counts_points():
    def solver(fun, constraints, **_):
        for point in [0, 0], [0.5, 0.25], [1, 1]:
            constraints[0].fun(np.array(point, float))
        for point in [0.5, 0.25], [0.5, 0.251], [1, 1]:
            fun(np.array(point, float))
        return np.ones(2), True

    hs6 = benchmark.score(solver, CURVED[:1])[0]  # on x2 = x1^2, to 0 at (1, 1)
    assert (hs6.solved, hs6.outside, hs6.cost, hs6.points, hs6.constraint_calls) == (1, 1, 3, 4, 3)


def test_our_formulas_for_the_equality_set_have_the_published_minima():
    slsqp = benchmark.peers(with_ipopt=False)["SLSQP"]
    for case in CURVED:
        ends = []
        benchmark.score(lambda ends=ends, **given: ends.append(slsqp(**given)[0]), [case])
        assert case.problem.objective(ends[0]) == pytest.approx(case.best, rel=1e-6, abs=1e-6)


def test_minimize_solves_the_equality_set_from_inside():
    rng = np.random.default_rng(2)
    cases = CURVED + [benchmark.harder(case, rng, move=True, rescale=True) for case in CURVED]
    tally = benchmark.Tally.of(benchmark.score(OURS, cases))
    assert tally.solved >= 0.95 * tally.runs and tally.false_success == tally.outside == 0


def test_a_rough_model_keeps_the_smooth_problems_solution():
    hs43 = next(case for case in CASES if case.name == "HS43")
    solution, rng = np.array([0.0, 1, 2, -1]), np.random.default_rng(0)
    for model in benchmark.rough_models(hs43, 0).values():
        assert model.error(solution) == 0 and np.max(model.constraints(solution)) == 0
        nearby = solution + 0.1 * rng.normal(size=(300, 4))
        assert min(model.objective(x) for x in nearby if np.max(model.constraints(x)) <= 0) > -44
