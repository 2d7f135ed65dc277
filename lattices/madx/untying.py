"""Rewrites a deck's expressions so that they need only its variables, as Xsuite and exports do."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from lattices.madx.deck import TURN_COUNTER
from lattices.madx.element import array, number
from lattices.madx.node import TIED_TO_SESSION, expressions

if TYPE_CHECKING:
    from cpymad.madx import Madx

_REFERENCE = re.compile(r"(?<![\w.$%])([a-z_][\w.]*)\s*->\s*([a-z_]\w*)(\s*\[\s*\d+\s*\])?")
# A timed kicker's turn, as MAD-X gives it back.
_SHIELDED_COUNTER = re.compile(r"tr\$turni *\+ *0 *\* *table *\([^()]*\)")


def untie(madx: Madx) -> None:
    """Put each `owner->attribute` in its own terms, and fix tables' and random values for good.

    So `k1 := kl / qf->l` still follows its knob, and `k1 := g / beam->brho` keeps its strength
    when the deck's beam gives way.
    """
    statements = [
        f"{target} := {_untied(madx, parameter.expr, parameter.value)};"
        for target, parameter in _parameters(madx)
        if any(TIED_TO_SESSION.search(text) for text in expressions(parameter.expr))
    ]
    for statement in statements:
        madx.input(statement)


def _parameters(madx: Madx) -> Iterator[tuple[str, Any]]:
    yield from madx.globals.cmdpar.items()
    for element in madx.elements.values():
        for key, parameter in element.cmdpar.items():
            if key not in ("at", "from"):
                yield f"{element.name}, {key}", parameter


def _untied(madx: Madx, expr: Any, value: Any) -> str:
    if isinstance(value, list):
        return array(_untied(madx, *term) for term in zip(expr, value, strict=True))
    if _SHIELDED_COUNTER.fullmatch(expr or ""):
        return TURN_COUNTER
    text = _REFERENCE.sub(lambda found: f"({_resolved(madx, found)})", expr or "")
    return text if text and not TIED_TO_SESSION.search(text) else number(value)


def _resolved(madx: Madx, reference: re.Match[str]) -> str:
    owner, key, index = reference.groups()
    value = madx.eval("".join(reference[0].split()))
    parameter = madx.elements[owner].cmdpar.get(key) if owner in madx.elements else None
    if parameter is not None and not index and parameter.value == value:
        return _untied(madx, parameter.expr, value)
    return number(value)
