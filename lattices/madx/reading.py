"""Reads a sequence out of a live MAD-X, with the expressions that tie it to its variables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lattices.madx.deck import Deck, Element, array, number

if TYPE_CHECKING:
    from cpymad.madx import Madx

_IDENTIFIER = re.compile(r"(?<![\w.$])[a-z_][\w.$]*")
# Tables, other elements, the beam and random numbers mean nothing outside the session.
TIED_TO_SESSION = re.compile(r"->|\b(?:table|tabindex|tabstring|ranf|t?gauss|exist)\s*\(")
NOT_PHYSICS = {"at", "from", "type", "comments", "rbend_length", "slot_id", "assembly_id"}


def sequence_in_use(madx: Madx) -> str | None:
    try:
        sequence = madx.sequence()
    except RuntimeError:
        return None
    return str(sequence.name) if sequence is not None and sequence.is_expanded else None


def has_errors(madx: Madx, sequence: str) -> bool:
    """Whether EALIGN or EFCOMP has given the sequence errors, which the next USE would clear."""
    if sequence not in madx.sequence or not madx.sequence[sequence].is_expanded:
        return False
    nodes = madx.sequence[sequence].expanded_elements
    return any(node.align_errors or node.field_errors for node in nodes)


def bare_elements(madx: Madx, sequence: str) -> list[Element]:
    """Every occurrence in an expanded sequence, without its attributes."""
    return [_element(node, {}) for node in madx.sequence[sequence].expanded_elements]


def read_deck(madx: Madx, sequence: str, nodes: Iterable[Any]) -> Deck:
    """The expanded `nodes` of a sequence as a flat deck."""
    defaults: dict[str, Any] = {}
    namesakes: dict[str, list[str]] = {}
    elements = []
    for node in nodes:
        # A "$" marks the ends of a sequence or a sub-sequence.
        if node.base_name == "drift" or node.name.endswith(("$start", "$end")):
            continue
        if node.base_name not in defaults:
            defaults[node.base_name] = madx.base_types[node.base_name].cmdpar
        attributes = {
            key: _text(parameter.value, parameter.expr)
            for key, parameter in node.cmdpar.items()
            if key not in NOT_PHYSICS and _is_set(parameter, defaults[node.base_name].get(key))
        }
        element = _element(node, attributes)
        # MAKETHIN can leave two different elements under one name.
        alike = namesakes.setdefault(node.name, [])
        if element.definition not in alike:
            alike.append(element.definition)
        rank = alike.index(element.definition)
        elements.append(replace(element, name=f"{node.name}.v{rank + 1}") if rank else element)
    # MAD-X defines its own constants first, and then this one variable.
    defined = list(madx.globals.cmdpar.items())
    own = [name for name, _ in defined].index("twiss_tol") + 1
    variables = {name: _text(parameter.value, parameter.expr) for name, parameter in defined[own:]}
    length = madx.sequence[sequence].length
    return Deck(sequence, length, tuple(elements), variables, bool(madx.options.rbarc))


def adapt_to_xsuite(madx: Madx, nodes: Sequence[Any]) -> None:
    """Freeze the expressions that Xsuite cannot evaluate, and give every quadrupole a length."""

    def is_foreign(expr: str | list[str | None] | None) -> bool:
        return any("$" in text or TIED_TO_SESSION.search(text) for text in expressions(expr))

    statements = [
        f"{name} = {number(parameter.value)};"
        for name, parameter in madx.globals.cmdpar.items()
        if is_foreign(parameter.expr)
    ]
    statements += [
        f"{node.name}, {key} = {_text(parameter.value, None)};"
        for node in nodes
        for key, parameter in node.cmdpar.items()
        if key not in NOT_PHYSICS and is_foreign(parameter.expr)
    ]
    statements += [
        f"{node.name}, l = 1e-15;"
        for node in nodes
        if node.base_name == "quadrupole" and not node.length
    ]
    for statement in dict.fromkeys(statements):
        madx.input(statement)


def variables_in_use(deck: Deck) -> set[str]:
    """The variables on which some element depends, directly or through others."""
    waiting = [text for element in deck.elements for text in element.attributes.values()]
    used: set[str] = set()
    while waiting:
        names = deck.variables.keys() & set(_IDENTIFIER.findall(waiting.pop())) - used
        used |= names
        waiting += [deck.variables[name] for name in names]
    return used


def _element(node: Any, attributes: dict[str, str]) -> Element:
    return Element(node.name, node.base_name, node.position, node.length, attributes)


def expressions(expr: str | list[str | None] | None) -> list[str]:
    return [text for text in (expr if isinstance(expr, list) else [expr]) if text]


def _is_set(parameter: Any, default: Any) -> bool:
    differs = default is not None and parameter.value != default.value
    return differs or bool(expressions(parameter.expr))


def _text(value: Any, expr: Any) -> str:
    if isinstance(value, list):
        return array(map(_text, value, expr or [None] * len(value)))
    if expr and not TIED_TO_SESSION.search(expr):
        return str(expr).strip()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{value}"'
    return str(value) if isinstance(value, int) else number(value)
