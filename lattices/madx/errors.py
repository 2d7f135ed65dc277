"""What EALIGN, EFCOMP and CORRECT have set, carried over the USE that would clear it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.errors import warn
from lattices.files.scratch import scratch_folder
from lattices.madx.element import array, number

if TYPE_CHECKING:
    from cpymad.madx import Madx

# A node's errors by their names in MAD-X's commands. Terms of a series are tuples.
Errors = dict[str, Any]

_CORRECTIONS = ("chkick", "cvkick")
_TABLE = "stripline_errors"


def errors_of(node: Any) -> Errors:
    found: Errors = {}
    for errors in (node.align_errors, node.field_errors, node.phase_errors):
        found |= errors._asdict() if errors else {}
    found |= {key: node._attr[key] for key in _CORRECTIONS if node._attr[key] != node.get(key, 0.0)}
    return {key: value for key, value in found.items() if np.any(value)}


def selection(madx: Madx) -> set[str]:
    """The nodes that the user's next EALIGN would act on."""
    madx.input(f"etable, table = {_TABLE};")
    names = list(madx.table[_TABLE].name) if _TABLE in madx.table else []
    madx.input(f"delete, table = {_TABLE};")
    return {re.sub(r":(\d+)$", r"[\1]", name).removesuffix("[1]") for name in names}


def assign(
    madx: Madx, sequence: str, errors: Sequence[tuple[int, Errors]], selected: Iterable[int]
) -> None:
    """Give the node in each row of the sequence in USE its errors, and check that it has them."""
    nodes, corrected = madx.sequence[sequence].expanded_elements, []
    names = madx.sequence[sequence].expanded_element_names()
    for row, given in errors:
        madx.input(_commands(names[row], given))
        kicks = [given.get(key, 0.0) for key in _CORRECTIONS]
        # SETCORR finds only the first element of a name.
        if any(kicks) and "[" not in names[row]:
            corrected.append(f'"{names[row]}" {number(kicks[0])} {number(kicks[1])}\n')
    ranges = "".join(f"select, flag = error, range = {names[row]};\n" for row in selected)
    madx.input(f"select, flag = error, clear; {ranges}")
    if corrected:
        _set_corrections(madx, corrected)
    if lost := [nodes[row].name for row, given in errors if not _has(nodes[row], given)]:
        warn(
            f"Editing {sequence} runs USE, and the errors of {len(lost)} elements, such as "
            f"{lost[0]}, could not be set again. Repeat your EALIGN, EFCOMP and CORRECT."
        )


def _commands(node: str, errors: Errors) -> str:
    settings: dict[str, list[str]] = {"ealign": [], "efcomp": []}
    for key, value in errors.items():
        if np.ndim(value):
            settings["efcomp"].append(
                f"{key} = {array(map(number, np.trim_zeros(value, 'b') or [0]))}"
            )
        elif key not in _CORRECTIONS:
            settings["ealign"].append(f"{key} = {number(value)}")
    commands = [f"{name}, {', '.join(given)};" for name, given in settings.items() if given]
    return (
        f"select, flag = error, clear; select, flag = error, range = {node}; {' '.join(commands)}"
    )


def _set_corrections(madx: Madx, rows: list[str]) -> None:
    with scratch_folder() as folder:
        header = '@ TYPE %04s "USER"\n* NAME PX.CORRECTION PY.CORRECTION\n$ %s %le %le\n'
        (path := folder / "corrections.tfs").write_text(header + "".join(rows), encoding="ascii")
        madx.input(f'readmytable, file = "{path}", table = {_TABLE}; setcorr, table = {_TABLE};')
    madx.input(f"delete, table = {_TABLE};")


def _has(node: Any, errors: Errors) -> bool:
    def terms(value: Any) -> Any:
        return np.trim_zeros(np.atleast_1d(value), "b")

    found = errors_of(node)
    pairs = [(terms(found.get(key, 0.0)), terms(value)) for key, value in errors.items()]
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0) for a, b in pairs)
