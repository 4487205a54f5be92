"""The main loop: feasible descent from a feasible point, until a first-order test passes."""

from collections.abc import Callable

from tvlib.solver.region import Point
from tvlib.solver.review import PATIENCE, Review
from tvlib.solver.search import Search
from tvlib.solver.state import State
from tvlib.solver.status import Exit

NULL_STEPS = 5  # running, for each variable and each of five more: a vertex needs n + 1 cuts


def descend(state: State, report: Callable[[Point, int], None]) -> Exit:
    """Algorithm 1, with these departures.

    Step 1 keeps equalities, and has several rows for a function with a kink. Step 2 tests the
    KKT equations and not d, which is as small as H makes it. Step 3 corrects a point that leaves
    the set. And where the paper would stop, the derivatives and the test are first put in doubt.
    """
    review, null_steps = Review(state), 0
    while True:
        model = state.direction()  # Step 1
        passed = review.test(model)  # Step 2
        spent = state.iterations >= state.options.maxiter
        search = Search(state, model)
        move = None if passed or spent or state.trail.idle >= PATIENCE else search.run()  # Step 3
        null_steps = (null_steps + 1) * search.found_cut
        if 0 < null_steps < NULL_STEPS * (len(model.z) + 5):
            continue  # a bundle method's null step: the same point, with one more row
        outcome = move or (None if spent and not passed else review.without_a_step(model, passed))
        if isinstance(outcome, Exit):
            return outcome
        if spent and (outcome or not passed):
            return Exit.ITERATION_LIMIT
        if outcome:
            state.advance(model, *outcome)  # Step 4
            report(state.point, state.iterations)
            if status := review.after_a_step(outcome.t):
                return status
