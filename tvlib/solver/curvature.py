"""The metric H of (2.1), kept as a factor R of its inverse: H^-1 = R R^T.

Steps are d = R z. In z the metric is the identity, so no matrix is ever factored, and since R's
columns keep the equalities, so does every step.
"""

import numpy as np

from tvlib.arrays import Array

LEAST_CURVATURE = 0.1  # along a step, as a share of what H expected


class Curvature:
    def __init__(self, root: Array) -> None:
        self.root = root
        self.updates = 0

    def update(self, z: Array, change: Array, may_soften: bool) -> None:
        """BFGS, for the step R z and the `change` in the Lagrangian's gradient."""
        w = change.dot(self.root)
        zz = float(z.dot(z))
        seen = float(z.dot(w)) / zz if zz else np.nan
        if not abs(seen) < np.inf:
            return
        # BFGS is quick to raise curvature and slow to lower it, so rescale all of H first.
        # At first H may stiffen too, the more so as there are more directions to learn one by one.
        low, high = (0.1, 1.0) if self.updates else (1e-3, 1 + len(z) / 2)
        ratio = 0.5 if seen < 0 and self.updates else seen
        ratio = min(max(ratio, low if may_soften else 1.0), high)
        if ratio != 1:
            factor = ratio**0.5
            self.root /= factor
            z, w, zz, seen = z * factor, w / factor, zz * ratio, seen / ratio
        if seen < LEAST_CURVATURE:
            # Powell's damping would keep the part of w across the step, and so make H large
            # in that direction on no evidence. Cap that part.
            across = w - seen * z
            share = (0.5 * LEAST_CURVATURE * zz / (float(across @ across) or np.inf)) ** 0.5
            w, seen = LEAST_CURVATURE * z + min(1.0, share) * across, LEAST_CURVATURE
        self.root += self.root.dot(z)[:, None] * ((z * seen**0.5 - w) / (zz * seen))
        self.updates += 1

    def stiffen(self, normal: Array, factor: float) -> None:
        """Shorten steps along a unit vector of z by `factor`."""
        self.root -= np.outer(self.root @ normal, (1 - factor) * normal)
