"""`tvlib.minimize`: fast steps on subproblem (2.1), behind SciPy's interface."""

from tvlib.solver.interface import minimize
from tvlib.solver.status import Exit

__all__ = ["Exit", "minimize"]
