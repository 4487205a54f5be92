"""The result of `certify`, and its wording."""

from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np

from tvlib.fritz_john.cones import Cone

CONDITIONS = {
    "fritz_john": "Fritz-John",
    "kkt": "KKT",
    "licq": "LICQ",
    "mfcq": "MFCQ",
    "fj1": "FJ1-SSOSC",
    "fj2": "FJ2-SSOSC",
}


class Witness(NamedTuple):
    """Why a condition fails: a multiplier (tau, u1, ..., um), a direction d, or both."""

    multiplier: np.ndarray | None = None
    direction: np.ndarray | None = None


@dataclass(repr=False)
class Certificate:
    """Each condition is True, False, or None for undecided; `reasons` then says why.

    `active` numbers constraints from 1, as the paper does. `rays` holds the extreme rays
    (tau, u1, ..., um) of M(x), scaled to tau = 1 or else to a largest entry of 1.
    """

    exact: bool
    feasible: bool | None = True
    fritz_john: bool | None = None
    kkt: bool | None = None
    licq: bool | None = None
    mfcq: bool | None = None
    fj1: bool | None = None
    fj2: bool | None = None
    active: tuple[int, ...] = ()
    rays: list[np.ndarray] = field(default_factory=list)
    g1: Cone | None = None
    g2: Cone | None = None
    witnesses: dict[str, Witness] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    def leave_open(self, reason: str, *conditions: str) -> None:
        for name in conditions:
            setattr(self, name, None)
            self.reasons[name] = reason
            self.witnesses.pop(name, None)

    @property
    def summary(self) -> str:
        """What kind of point this is, and which theorem then applies."""
        if self.feasible is False:
            return f"This point is infeasible: {self.reasons['feasible']}."
        if self.fritz_john is None:
            return f"Undecided whether this is a Fritz-John point: {self.reasons['fritz_john']}."
        if not self.fritz_john:
            return (
                "This is no Fritz-John point, so it is no local minimum: by Proposition 2.1,"
                " a feasible descent direction leaves it."
            ) + " It was read as exact; if it is rounded, pass tol." * self.exact
        kind = {
            True: "This is a KKT point.",
            False: "This is a Fritz-John point, but no KKT point.",
            None: "This is a Fritz-John point; whether it is a KKT point is undecided.",
        }[self.kkt]
        if self.fj2:
            return f"{kind} It meets FJ2-SSOSC, so it is a strict local minimum (Theorem 4.2)."
        if self.fj1:
            return (
                f"{kind} It meets FJ1-SSOSC, so a run that accumulates here converges here"
                " (Corollary 4.1). That alone does not make it a minimum."
            )
        return f"{kind} No second-order condition is shown, so Section 4 says no more about it."

    def _table(self) -> list[tuple[str, str]]:
        rows = []
        for name, label in CONDITIONS.items():
            value = getattr(self, name)
            text = {True: "yes", False: "no", None: f"undecided: {self.reasons.get(name)}"}[value]
            parts = self.witnesses.get(name, Witness())._asdict().items()
            shown = ", ".join(f"{key} {_vector(v)}" for key, v in parts if v is not None)
            rows.append((label, f"{text}: {shown}" if shown else text))
        rows.append(("active", ", ".join(f"f{i}" for i in self.active[:20]) or "none"))
        if self.rays:
            rows.append(("rays of M(x)", _vectors(self.rays)))
        rows += [(name, _cone(c)) for name, c in (("G1", self.g1), ("G2", self.g2)) if c]
        return [*rows, ("arithmetic", "exact" if self.exact else "floating point")]

    def __repr__(self) -> str:
        return "\n".join([self.summary, *(f"  {label:13}{text}" for label, text in self._table())])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th>{k}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._table()
        )
        return f"<p><b>{escape(self.summary)}</b></p><table>{rows}</table>"


def _vector(vector: Any) -> str:
    if vector.dtype == float:
        vector = np.where(np.abs(vector) > 1e-7 * np.abs(vector).max(), vector, 0.0)
    entries = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in vector[:10]]
    return f"({', '.join(entries)}{', …' * (len(vector) > 10)})"


def _vectors(vectors: Any) -> str:
    return ", ".join(map(_vector, vectors[:4])) + f" and {len(vectors) - 4} more" * (
        len(vectors) > 4
    )


def _cone(cone: Cone) -> str:
    if cone.rays is None:
        return "too many faces to list"
    lines = [v * (1 if max(v, key=abs) > 0 else -1) for v in cone.lines]
    parts = [f"span of {_vectors(lines)}"] * bool(lines)
    parts += [f"cone of {_vectors(cone.rays)}"] * bool(len(cone.rays))
    return " + ".join(parts) or "{0}"
