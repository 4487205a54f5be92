"""The options of `minimize`, and their checks."""

import math
import warnings
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from scipy.optimize import OptimizeWarning


@dataclass(frozen=True)
class Options:
    tol: float = 1e-6
    maxiter: float = 1000
    maxfev: float = math.inf
    maxtime: float = math.inf
    finite_diff_rel_step: float | None = None
    disp: bool = False
    shrink_weights: bool = True
    bfgs: bool = True
    correction: bool = True

    @classmethod
    def read(cls, given: dict[str, Any], n: int) -> "Options":
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in known]:
            text = f"Unknown solver options: {', '.join(unknown)}. Known: {', '.join(known)}."
            warnings.warn(text, OptimizeWarning, stacklevel=3)
        chosen = {k: v for k, v in given.items() if k in known and v is not None}
        for name, least in ("tol", 0), ("maxiter", 0), ("maxfev", 1), ("maxtime", 0):
            value = chosen.get(name, least)
            if not (isinstance(value, Real) and float(value) >= least):
                raise ValueError(f"{name} must be a number, at least {least}, not {value!r}")
        step = chosen.get("finite_diff_rel_step", 0.5)
        if not (isinstance(step, Real) and 0 < float(step) < 1):
            raise ValueError(f"finite_diff_rel_step must be between 0 and 1, not {step!r}")
        return cls(**{"maxiter": max(cls.maxiter, 20 * n), **chosen})
