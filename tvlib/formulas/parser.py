"""Text to sympy expressions, by a small grammar: nothing here evaluates text as Python."""

import math
import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any, NoReturn

import sympy

from tvlib.formulas.kinks import Magnitude, maximum, minimum

MAX_LENGTH = 5000  # characters in one formula
MAX_DEPTH = 20  # nested brackets, calls and powers
MAX_FACTORS = 50  # in one product, whose derivative has their square
MAX_EXPONENT = 1000
MAX_BITS = 1023  # of a numerator or denominator: about 1e308

_NAMES = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in _NAMES.split()},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": sympy.log,
    "log2": lambda u: sympy.log(u, 2),
    "log10": lambda u: sympy.log(u, 10),
    "abs": Magnitude,
    "max": maximum,
    "min": minimum,
}
_SPELLINGS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\ufeff\u200b", "")
    | dict(zip("₀₁₂₃₄₅₆₇₈₉÷", "0123456789/", strict=True))
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
NAME = re.compile(r"[^\W\d]\w*(?:\[[0-9]+\])?")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")


def plain_spelling(text: str) -> str:
    raised = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(_RAISED)})", text)
    return raised.translate(_SPELLINGS)


class Parser:
    """Recursive descent over one formula. `listed` names are variables, whatever else they mean."""

    def __init__(self, text: str, listed: Collection[str]) -> None:
        if not isinstance(text, str):
            raise TypeError(f"a formula must be text, not {text!r:.60}")
        self.text, self.listed = text, listed
        if len(text) > MAX_LENGTH:
            self._refuse(f"it is too long (the limit is {MAX_LENGTH} characters)")
        self.tokens = [token[0] for token in _TOKEN.finditer(plain_spelling(text))] + [""]
        self.at = self.depth = 0
        self.names: set[str] = set()  # as typed, even those that cancel

    def objective(self) -> Any:
        value = self._sum()
        if self._next in ("<=", ">="):
            self._refuse("an objective has no <= or >=")
        self._expect("")
        return value

    def constraints(self) -> list[Any]:
        """One f with f <= 0 for each link of `a <= b <= c`; a bare g means g <= 0."""
        sides, signs = [self._sum()], []
        while sign := self._take("<=", ">=", "=", "=="):
            signs.append(sign)
            sides.append(self._sum())
        if self._next in ("<", ">"):
            self._refuse("the feasible set must be closed, so write <= or >=")
        self._expect("")
        if len(set(signs)) > 1:
            self._refuse("the inequalities of a chain must point the same way")
        links = pairwise(sides)
        return [b - a if signs[0] == ">=" else a - b for a, b in links] or sides

    @property
    def _next(self) -> str:
        return self.tokens[self.at]

    def _take(self, *options: str) -> str:
        token = self._next if self._next in options else ""
        self.at += bool(token)
        return token

    def _expect(self, token: str) -> None:
        if self._next != token:
            self._unexpected()
        self.at += 1

    def _unexpected(self) -> NoReturn:
        if not self._next:
            self._refuse("it ends too early")
        hint = "; write * for a product" if NAME.match(self._next) or self._next == "(" else ""
        self._refuse(f"unexpected {self._next!r}{hint}")

    def _refuse(self, reason: str) -> NoReturn:
        shown = self.text if len(self.text) <= 70 else self.text[:67] + "..."
        raise ValueError(f"cannot read the formula {shown!r}: {reason}")

    def _sum(self) -> Any:
        terms = [self._product()]
        while self._next in ("+", "-"):
            terms.append(self._product())
        return self._checked(sympy.Add(*terms))

    def _product(self) -> Any:
        factors, divided = [self._signed()], False
        while (operator := self._take("*", "/")) or self._implied_product():
            if divided and not operator:
                self._refuse("a/2x is ambiguous; write * or brackets")
            divided = operator == "/"
            factor = self._signed()
            factors.append(self._checked(1 / factor) if divided else factor)
            if len(factors) > MAX_FACTORS:
                self._refuse(f"a product is too long (the limit is {MAX_FACTORS} factors)")
        return sympy.Mul(*factors)

    def _implied_product(self) -> bool:
        """As in 5x, 2(x + 1) and (x + 1)(x - 1)."""
        last = self.tokens[self.at - 1]
        opens = self._next == "(" or NAME.match(self._next)
        return bool(opens and (last == ")" or _NUMBER.match(last)))

    def _signed(self) -> Any:
        sign = 1
        while token := self._take("+", "-"):
            sign *= -1 if token == "-" else 1
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self._refuse(f"it is nested too deeply (the limit is {MAX_DEPTH} levels)")
        value = self._atom()
        if self._take("^", "**"):
            exponent = self._exponent(self._signed())
            if value == sympy.Symbol("e") and "e" not in self.listed and not exponent.is_number:
                self._refuse("write exp(...) for the exponential, or list e among the variables")
            value = self._checked(value**exponent)
        self.depth -= 1
        return sign * value

    def _atom(self) -> Any:
        token = self._next
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        if number := _NUMBER.match(token):
            self.at += 1
            if len(token) > 300 or abs(int(number[1] or 0)) > 307:
                self._refuse("a number is too large or too small for double precision")
            return self._checked(sympy.Rational(token))
        if not NAME.match(token):
            self._unexpected()
        self.at += 1
        if self._take("("):
            return self._call(token)
        if token in ("pi", "π") and token not in self.listed:
            return sympy.pi
        if token.lower() in ("inf", "nan") and token not in self.listed:
            self._refuse(f"{token} is not a finite number")
        self.names.add(token)
        return sympy.Symbol(token)

    def _call(self, typed: str) -> Any:
        name = typed.lower()
        if name not in FUNCTIONS:
            known = ", ".join(sorted(FUNCTIONS))
            self._refuse(f"unknown function {typed!r} (write * for a product; known: {known})")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._expect(")")
        if name in ("max", "min"):
            if not 2 <= len(arguments) <= MAX_FACTORS:
                self._refuse(f"{name} takes 2 to {MAX_FACTORS} arguments")
        elif len(arguments) > 1:
            self._refuse(f"{name} takes one argument")
        if name == "exp":  # sympy turns exp(c log u) into u^c
            terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(arguments[0])]
            arguments = [sum((self._exponent(c) if u.has(sympy.log) else c) * u for c, u in terms)]
        return self._checked(FUNCTIONS[name](*arguments))

    def _exponent(self, value: Any) -> Any:
        if value.is_number and abs(value) > MAX_EXPONENT:
            self._refuse(f"an exponent is too large (the limit is {MAX_EXPONENT})")
        # sympy would look for exact roots of any order, however long that takes.
        return sympy.Float(value, 20) if value.is_Rational and value.q > 12 else value

    def _checked(self, value: Any) -> Any:
        """Refuse a part as soon as it is out of range, before anything is built on it."""
        if value.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            self._refuse("it divides by zero, or takes a function at a pole")
        for number in value.atoms(sympy.Rational):
            if max(number.p.bit_length(), number.q.bit_length()) > MAX_BITS:
                self._refuse("a number is too large or too small for double precision")
        for power in value.atoms(sympy.Pow):
            if power.base.is_number and power.exp.is_Rational and power.exp.q > MAX_EXPONENT:
                self._refuse(f"a root's order is too large (the limit is {MAX_EXPONENT})")
            self._exponent(power.exp)
        if value.is_number:
            size = complex(value)
            if size.imag or not math.isfinite(size.real):
                self._refuse("a constant is not real, or is too large for double precision")
        return value
