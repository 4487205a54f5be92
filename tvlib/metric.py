"""The matrices H_k of Step 4."""

import numpy as np
from numpy.typing import ArrayLike

from tvlib.arrays import Array, cholesky_factor

LARGEST_EIGENVALUE = 1e4  # C1 of (3.1)
SMALLEST_EIGENVALUE = 1e-4  # C2 of (3.2)


def damped(change: Array, step: Array, image: Array) -> Array:
    """Powell's rule: move `change` toward `image` = H step, to keep its curvature positive."""
    expected, seen = step @ image, step @ change
    if seen >= 0.2 * expected:
        return change
    share = 0.8 * expected / (expected - seen)
    return share * change + (1 - share) * image


class Metric:
    """H as "identity", a fixed matrix, or "bfgs", which keeps within (A2) and (A3)."""

    def __init__(self, choice: str | ArrayLike, n: int) -> None:
        self.inverse_root: Array | None = None  # R with H^-1 = R R^T; None is the identity
        self.estimate: Array | None = None
        if not isinstance(choice, str):
            factor = cholesky_factor("metric", choice, n)
            self.inverse_root = np.linalg.inv(factor).T.astype(float)
        elif choice == "bfgs":
            self.estimate = np.eye(n)
        elif choice != "identity":
            raise ValueError(f'metric must be "identity", "bfgs" or a matrix, not {choice!r}')

    def update(self, step: Array, change: Array) -> None:
        """Learn from the `change` in the Fritz-John function's gradient over `step`."""
        if self.estimate is None:
            return
        image = self.estimate @ step
        with np.errstate(all="ignore"):
            change = damped(change, step, image)
            gain = np.outer(change, change / (step @ change))
            updated = self.estimate + gain - np.outer(image, image / (step @ image))
        if np.isfinite(updated).all():
            values, vectors = np.linalg.eigh(updated)
            values = values.clip(SMALLEST_EIGENVALUE, LARGEST_EIGENVALUE)
            self.estimate = (vectors * values) @ vectors.T
            self.inverse_root = vectors / np.sqrt(values)
