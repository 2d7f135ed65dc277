"""An element as a live MAD-X holds it, which remembers the attributes that were read.

Whatever is set and was never read is `left_out`. So the list is MAD-X's own, not one kept here.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kickers.errors import InputError
from lattices.madx.element import array, is_literal, number
from lattices.misalignment import MADX_KEYS, Misalignment

# Tables, other elements, the beam and random numbers mean nothing outside the session.
TIED_TO_SESSION = re.compile(r"->|\b(?:table|tabindex|tabstring|ranf|t?gauss|exist)\s*\(")
# Records for people and other programs. They go into the MAD-X export, and move no particle.
LABELS = ("kmax", "kmin", "calib", "polarity", "mech_sep", "v_pos", "magnet", "aper_tol")
# Places, names, and settings of MAKETHIN, CORRECT and radiation, which have done their work.
ALREADY_APPLIED = {
    *("at", "from", "type", "comments", "rbend_length", "slot_id", "assembly_id"),
    *("slice", "thick", "entrance", "chflag", "cvflag", "lrad"),
}


@dataclass(frozen=True)
class Term:
    """A value, with the MAD-X expression that gives it if it follows a variable."""

    value: float
    expression: str | None = None

    def __str__(self) -> str:
        return self.expression or number(self.value)

    def __bool__(self) -> bool:
        """False only for what is 0 whatever the knobs."""
        return bool(self.value or self.expression)

    def __add__(self, other: Term | float) -> Term:
        other = _term(other)
        return self._with("+", other, self.value + other.value) if self and other else self or other

    def __mul__(self, other: Term | float) -> Term:
        other = _term(other)
        if not (self and other):
            return Term(0.0)
        return self if other == Term(1.0) else self._with("*", other, self.value * other.value)

    def _with(self, operator: str, other: Term, value: float) -> Term:
        follows = self.expression or other.expression
        return Term(value, f"({self}) {operator} ({other})" if follows else None)


def _term(value: Term | float) -> Term:
    return value if isinstance(value, Term) else Term(value)


def texts(**values: Term | float | list[Term]) -> dict[str, str]:
    """The attributes that are not 0, as text."""
    found = {}
    for key, value in values.items():
        if isinstance(value, list):
            if count := max((order + 1 for order, term in enumerate(value) if term), default=0):
                found[key] = array(map(str, value[:count]))
        elif value:
            found[key] = str(_term(value))
    return found


def expressions(expr: str | list[str | None] | None) -> list[str]:
    return [text for text in (expr if isinstance(expr, list) else [expr]) if text]


def term_of(value: float, expr: str | None) -> Term:
    follows = expr and not is_literal(expr.strip()) and not TIED_TO_SESSION.search(expr)
    return Term(float(value), str(expr).strip() if follows else None)


class Node:
    """One occurrence in an expanded sequence; `defaults` are the parameters of its kind."""

    def __init__(self, raw: Any, defaults: Mapping[str, Any]) -> None:
        self.name: str = raw.name
        self.kind: str = raw.base_name
        self.start: float = raw.position
        self.length: float = raw.length
        self.place = f"{raw.name}[{raw.occ_cnt}]"
        self.parameters: Mapping[str, Any] = raw.cmdpar
        # CORRECT leaves its settings on the occurrence, not on the element.
        self.corrections: tuple[float, float] = (raw.chkick, raw.cvkick)
        self._unread = {
            key
            for key, parameter in raw.cmdpar.items()
            if key not in ALREADY_APPLIED
            and key in defaults
            and _differs(parameter.value, defaults[key].value)
        } - ({"l"} if self.length else set())
        self._errors = _errors_of(raw)
        # What MAD-X applies of DX and the like, whatever the element says by now.
        self.surveyed = Misalignment()

    def take(self, key: str) -> Term:
        """The attribute, or 0 if this kind of element has none of that name."""
        return next(iter(self.take_array(key)), Term(0.0))

    def take_array(self, key: str) -> list[Term]:
        self._unread.discard(key)
        if (parameter := self.parameters.get(key)) is None:
            return []
        values, exprs = parameter.value, parameter.expr
        if not isinstance(values, list):
            values, exprs = [values], [exprs]
        if not all(map(math.isfinite, values)):
            given = ", ".join(expressions(parameter.expr)) or "its value"
            raise InputError(f"gives {self.name} a {key.upper()} that is not finite: {given}.")
        return [term_of(*pair) for pair in zip(values, exprs or [None] * len(values), strict=True)]

    def take_word(self, key: str) -> str:
        self._unread.discard(key)
        return str(self.parameters[key].value)

    def take_error(self, key: str, order: int | None = None) -> float:
        """What EALIGN or EFCOMP has set, such as "arex", or "dkn" of one order."""
        return self._errors.pop(key if order is None else f"{key}[{order}]", 0.0)

    def take_misalignment(self) -> Misalignment:
        values = []
        for key, applied in zip(MADX_KEYS, self.surveyed.values, strict=True):
            is_current = (
                key in self.parameters and abs(self.parameters[key].value - applied) < 1e-10
            )
            values.append((self.take(key).value if is_current else applied) + self.take_error(key))
        return Misalignment(*values)

    def take_labels(self) -> dict[str, str]:
        terms = {key: self.take_array(key) for key in LABELS if key in self._unread}
        return {
            key: array(map(str, values)) if key == "aper_tol" else f"{values[0].value:.15g}"
            for key, values in terms.items()
        }

    def is_set(self, key: str) -> bool:
        return key in self._unread

    def dismiss(self, *keys: str) -> None:
        """Count these as read, because they have no effect in this element."""
        self._unread -= set(keys)

    @property
    def left_out(self) -> list[str]:
        return [key.upper() for key in (*sorted(self._unread), *self._errors)]


def _differs(value: Any, default: Any) -> bool:
    if isinstance(value, list) and not any(default):
        return any(value)
    return bool(value != default)


def _errors_of(raw: Any) -> dict[str, float]:
    errors = dict(raw.align_errors._asdict()) if raw.align_errors else {}
    for group in filter(None, (raw.field_errors, raw.phase_errors)):
        for key, values in group._asdict().items():
            errors |= {f"{key}[{order}]": value for order, value in enumerate(values)}
    return {key: value for key, value in errors.items() if value}
