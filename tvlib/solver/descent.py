"""The main loop: feasible descent from a feasible point, until a first-order test passes."""

from collections.abc import Callable

from tvlib.solver.region import Point
from tvlib.solver.review import Review
from tvlib.solver.search import Search
from tvlib.solver.state import State
from tvlib.solver.status import Exit


def descend(state: State, review: Review, report: Callable[[Point, int], None]) -> Exit:
    """Algorithm 1, with these departures.

    Step 1 keeps equalities, and has several rows for a function with a kink. Step 2 tests the
    KKT equations and not d, which is as small as H makes it. Step 3 corrects a point that leaves
    the set. And where the paper would stop, the derivatives and the test are first put in doubt.
    """
    while True:
        model = state.direction()  # Step 1
        passed = review.test(model)  # Step 2
        move = None
        if not passed and state.iterations < state.options.maxiter and review.advancing():
            search = Search(state, model, state.options.correction)
            move = search.run()  # Step 3
            if search.found_cut and review.allows_null_step():
                continue  # a bundle method's null step: the same point, with one more row
        outcome = move or review.without_a_step(model, passed)
        if isinstance(outcome, Exit):
            return outcome
        if outcome:
            if state.iterations >= state.options.maxiter:
                return Exit.ITERATION_LIMIT
            state.advance(model, *outcome)  # Step 4
            report(state.point, state.iterations)
            if (status := review.after_a_step(outcome.t)) is not None:
                return status
