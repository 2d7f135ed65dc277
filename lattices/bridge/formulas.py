"""MAD-X expressions as Xsuite's, each held against the value that MAD-X gives it.

Xsuite's own parser reads −a^2 as (−a)², so the few rules of MAD-X's grammar are here.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import xtrack as xt

from lattices.madx.element import is_literal

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|[\w.$%]+|\S")
_ARITHMETIC = (ArithmeticError, ValueError, TypeError, LookupError, AttributeError)


def _power(base: Any, exponent: Any) -> Any:
    # Xsuite saves (−1)^n without its brackets.
    return (base + 0 * exponent if isinstance(base, float) and base < 0 else base) ** exponent


# From the weakest to the strongest. All group from the left: 2^3^2 is 64.
_OPERATORS = (
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": _power},
)


class Formulas:
    """Gives a line the `values` of MAD-X's variables, and then their `definitions`.

    `evaluate` asks MAD-X. An expression to which Xsuite would give another value, as it does to a
    division by zero, keeps MAD-X's for good and is listed in `frozen`.
    """

    def __init__(
        self,
        line: xt.Line,
        values: Mapping[str, float],
        definitions: Mapping[str, str],
        evaluate: Callable[[str], float],
    ) -> None:
        self._line, self._evaluate = line, evaluate
        self._read: dict[str, Any] = {}
        self.frozen: list[str] = []
        for name, value in values.items():
            line.vars[name] = value if math.isfinite(value) else 0.0
        for name, text in definitions.items():
            if not is_literal(text) and math.isfinite(values[name]):
                line.vars[name] = self(text)

    def __call__(self, text: str) -> Any:
        """A number, or a reference that follows the line's variables."""
        if is_literal(text):
            return float(text)
        if text not in self._read:
            try:
                tokens = _TOKEN.findall(text.lower())[::-1]
                self._read[text] = self._parse(tokens)
                is_right = not tokens and self._agrees(text)
            except _ARITHMETIC:
                is_right = False
            if not is_right:
                self._read[text] = self._evaluate(text)
                self.frozen.append(text)
        return self._read[text]

    def mismatched(self) -> list[str]:
        """The expressions that have left MAD-X's value since their variables were changed."""
        return [text for text in self._read if not self._agrees(text)]

    def _agrees(self, text: str) -> bool:
        ours = value_of(self._read[text])
        return math.isclose(ours, self._evaluate(text), rel_tol=1e-11, abs_tol=1e-30)

    def _parse(self, tokens: list[str], level: int = 0) -> Any:
        """Take one expression off the end of the list, which holds the tokens backwards."""
        if level == len(_OPERATORS):
            return self._atom(tokens)
        operators = _OPERATORS[level]
        is_signed = level == 0 and tokens[-1] in operators
        value = 0.0 if is_signed else self._parse(tokens, level + 1)
        while tokens and tokens[-1] in operators:
            value = operators[tokens.pop()](value, self._parse(tokens, level + 1))
        return value

    def _atom(self, tokens: list[str]) -> Any:
        token = tokens.pop()
        if token == "(":
            inner = self._parse(tokens)
            if tokens.pop() != ")":
                raise ValueError(token)
            return inner
        if re.match(r"\.?\d", token):
            return float(token.replace("d", "e"))
        if not tokens or tokens[-1] != "(":
            return self._line.vars[token]
        x, functions = self._atom(tokens), self._line.functions
        if token == "frac":
            # Xsuite's is never negative.
            size = functions.abs(x)
            return x - functions.floor((x + size) / 2) - functions.ceil((x - size) / 2)
        return getattr(functions, token)(x)


def is_expression(term: Any) -> bool:
    """Whether this follows the line's variables, or else is a plain number."""
    return hasattr(term, "_get_value")


def value_of(term: Any) -> float:
    return float(term._get_value() if is_expression(term) else term)
