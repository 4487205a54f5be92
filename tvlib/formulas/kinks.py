"""max and abs as sympy functions whose derivatives name the piece that they are on.

sympy's own Max and Abs differentiate to Dirac deltas, which hide the limiting Hessians of (4.1).
"""

from typing import Any

import sympy


class Step(sympy.Function):
    """1 where its argument is positive, 0 where negative, and left open at the kink."""

    @classmethod
    def eval(cls, u: Any) -> Any:
        return sympy.Integer(bool(u > 0)) if u.is_comparable and u != 0 else None

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Larger(sympy.Function):
    @classmethod
    def eval(cls, a: Any, b: Any) -> Any:
        if (a - b).is_comparable:
            return a if a - b > 0 else b
        return None

    def fdiff(self, argindex: int = 1) -> Any:
        first = Step(self.args[0] - self.args[1])
        return first if argindex == 1 else 1 - first

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return str(printer._print_Max(self, exp)).replace("larger", "max")

    def _sympystr(self, printer: Any) -> str:
        return f"max({printer.stringify(self.args, ', ')})"


class Magnitude(sympy.Function):
    @classmethod
    def eval(cls, u: Any) -> Any:
        return abs(u) if u.is_comparable else None

    def fdiff(self, argindex: int = 1) -> Any:
        return 2 * Step(self.args[0]) - 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return str(printer._print_Abs(self, exp))

    def _sympystr(self, printer: Any) -> str:
        return f"abs({printer.doprint(self.args[0])})"


def maximum(*terms: Any) -> Any:
    """Paired off as a balanced tree, so that a long list does not nest deeply."""
    half = len(terms) // 2
    return Larger(maximum(*terms[:half]), maximum(*terms[half:])) if half else terms[0]


def minimum(*terms: Any) -> Any:
    return -maximum(*(-term for term in terms))


def switch(kink: Any) -> Any:
    """The expression that changes sign where a Larger or a Magnitude changes piece."""
    return kink.args[0] - kink.args[1] if isinstance(kink, Larger) else kink.args[0]


def piece(kink: Any, positive: bool) -> Any:
    """What the kink equals where its switch has the given sign."""
    if positive:
        return kink.args[0]
    return kink.args[1] if isinstance(kink, Larger) else -kink.args[0]
