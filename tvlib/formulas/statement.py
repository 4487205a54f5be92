"""A problem as formulas: one definition for its values, derivatives and symbolic checks."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from tvlib.formulas.numeric import compiled
from tvlib.formulas.parser import NAME, Parser, plain_spelling


class Stated(NamedTuple):
    """A constraint as its author counts them, and the indices of its rows in `Formulas`."""

    text: str
    constraints: tuple[int, ...] = ()
    equalities: tuple[int, ...] = ()


@dataclass(frozen=True)
class Formulas:
    """sympy expressions: minimise `objective` where `constraints` are <= 0 and `equalities` are 0.

    With `maximize`, `objective` is the negative of the one that was typed.
    """

    variables: tuple[Any, ...]
    objective: Any
    constraints: tuple[Any, ...]
    equalities: tuple[Any, ...] = ()
    maximize: bool = False
    stated: tuple[Stated, ...] = ()

    def __post_init__(self) -> None:
        if not self.stated:
            stated = [Stated(f"{f} <= 0", (i,)) for i, f in enumerate(self.constraints)]
            stated += [Stated(f"{h} = 0", (), (j,)) for j, h in enumerate(self.equalities)]
            object.__setattr__(self, "stated", tuple(stated))

    @classmethod
    def parse(
        cls, objective: str, constraints: str | Sequence[str], variables: str | Sequence[str] | None
    ) -> Formulas:
        listed = [] if variables is None else _listed(variables)
        texts = [constraints] if isinstance(constraints, str) else constraints
        first, *others = parsers = [Parser(text, listed) for text in (objective, *texts)]
        maximize = bool(first._take("maximize"))
        f0 = -first.objective() if maximize else first.objective()
        rows: list[Any] = []
        equalities: list[Any] = []
        stated = []
        for parser in others:
            equal = "=" in parser.tokens or "==" in parser.tokens
            kind, new = equalities if equal else rows, parser.constraints()
            places = tuple(range(len(kind), len(kind) + len(new)))
            stated.append(Stated(parser.text, *(((), places) if equal else (places, ()))))
            kind += new
        used = sorted(set().union(*(parser.names for parser in parsers)), key=_natural_order)
        if variables is not None and (unlisted := [name for name in used if name not in listed]):
            raise ValueError(f"the formulas use {unlisted}, but the variables are {listed}")
        if not (listed or used):
            raise ValueError("the formulas have no variables")
        symbols = tuple(map(sympy.Symbol, listed or used))
        return cls(symbols, f0, tuple(rows), tuple(equalities), maximize, tuple(stated))

    def gradient(self, f: Any) -> list[Any]:
        present = f.free_symbols
        return [f.diff(x) if x in present else sympy.S.Zero for x in self.variables]

    def functions(self) -> tuple[Any, Any, Any, Any]:
        """The objective, gradient, constraints and Jacobian, as functions of a float vector."""
        return (
            self.numeric([self.objective], ()),
            self.numeric(self.gradient(self.objective), (len(self.variables),)),
            *self.with_jacobian(self.constraints),
        )

    def with_jacobian(self, rows: Sequence[Any]) -> tuple[Any, Any]:
        """Some expressions and their Jacobian, as functions of a float vector."""
        n, m = len(self.variables), len(rows)
        jacobian = [entry for f in rows for entry in self.gradient(f)]
        return self.numeric(rows, (m,)), self.numeric(jacobian, (m, n))

    def numeric(self, expressions: Sequence[Any], shape: tuple[int, ...]) -> Callable[[Any], Any]:
        return compiled(expressions, self.variables, shape)

    def _repr_latex_(self) -> str:
        rows = [rf"\min\quad & {sympy.latex(self.objective)}"]
        rows += [
            rf"f_{{{i}}}:\quad & {sympy.latex(f)} \le 0" for i, f in enumerate(self.constraints, 1)
        ]
        return r"$\begin{array}{rl}" + r" \\ ".join(rows) + r"\end{array}$"

    def __repr__(self) -> str:
        return f"min {self.objective}" + "".join(f", {f} <= 0" for f in self.constraints)


def _listed(variables: str | Sequence[str]) -> list[str]:
    given = variables.replace(",", " ").split() if isinstance(variables, str) else variables
    names = [plain_spelling(str(name)).strip() for name in given]
    for name in names:
        if not NAME.fullmatch(name):
            raise ValueError(f"{name!r} is not a variable name")
        if names.count(name) > 1:
            raise ValueError(f"the variable {name!r} is listed twice")
    return names


def _natural_order(name: str) -> tuple[list[Any], str]:
    """x2 before x10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name
