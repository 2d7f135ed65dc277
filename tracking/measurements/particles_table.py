"""Particles in a table, one in each row, with units in its titles or those of MAD-X."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kickers.arrays import Array
from kickers.errors import warn
from kickers.particle import SPEED_OF_LIGHT, Particle
from tracking.measurements.choosing import listed
from tracking.measurements.particles_saved import SavedParticles, beta_of, check_same, delta_of
from tracking.measurements.reading import parse_table
from tracking.measurements.table import Column, FileTable
from tracking.measurements.tfs_text import is_tfs
from tracking.measurements.titles import LENGTH_UNITS, TIME_UNITS, folded, name_and_unit

_ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "μrad": 1e-6}
_MOMENTA = {"ev/c": 1.0, "kev/c": 1e3, "mev/c": 1e6, "gev/c": 1e9}
_SHARES = {"1": 1.0, "-": 1.0, "%": 1e-2, "‰": 1e-3, "": 1.0}
_ROLES = (
    *(("x",), ("px", "xp"), ("y",), ("py", "yp")),
    ("zeta", "ζ", "z", "t", "time", "dt"),
    ("delta", "δ", "dp", "dpp", "dpp0", "dpop", "deltap", "δp", "δpp", "pt"),
    ("weight", "weights", "weighting", "w"),
)
_LABELS = ("", "id", "particleid", "particle", "number", "index", "unnamed0", "n", "i")
_TRAILING_UNIT = re.compile(r"(?: in |[ _/,-]+)([muμ]?rad|[kmg]?ev/c|%)$")


def table_particles(text: str, source: str, reference: Particle) -> SavedParticles:
    table, is_madx = parse_table(text, source), is_tfs(text)
    table = replace(table, every_column=tuple(map(_retitled, table.every_column)))
    columns = [table.find(names) for names in _ROLES]
    for names, column in zip(_ROLES[:4], columns, strict=False):
        if column is None:
            raise table.error(f"has no column {' or '.join(names)}. It has {table.titles}.")
    momentum = _reference_momentum(table, reference) if is_madx else reference.momentum
    beta = float(beta_of(momentum, reference.mass))
    implied = {"": 1.0} if is_madx else {}
    canonical = _ANGLES | {unit: size / momentum for unit, size in _MOMENTA.items()} | _SHARES
    lags = {unit: -beta * SPEED_OF_LIGHT * size for unit, size in TIME_UNITS.items()}
    units = dict.fromkeys(("x", "y", *_ROLES[4][:3]), LENGTH_UNITS | implied)
    units |= dict.fromkeys(("px", "py"), canonical) | dict.fromkeys(("xp", "yp"), _ANGLES | implied)
    units |= dict.fromkeys(_ROLES[5], _SHARES) | {"time": lags, "dt": lags, "t": lags}
    if is_madx:
        units["t"] = lags | {"": beta}
    elif table.find(["pt"]):
        raise table.error('the sign of "pt" differs between codes. Give delta, or write TFS.')
    count, labelled = len(table.lines), [column.name if column else "" for column in columns]
    rows = [_in_si(table, c, units[c.name]) if c else np.zeros(count) for c in columns[:6]]
    if labelled[5] == "pt":
        rows[5] = delta_of(rows[5], beta)
    # x′ = px / pz, where pz² = (1 + δ)² − px² − py². A faulty cell must not spoil its neighbour.
    slopes = [index for index in (1, 3) if labelled[index] in ("xp", "yp")]
    squares = {index: np.where(abs(rows[index]) < 0.5, rows[index] ** 2, 0) for index in (1, 3)}
    rest = (1 + rows[5]) ** 2 - sum(squares[index] for index in squares if index not in slopes)
    for index in slopes:
        rows[index] = rows[index] * np.sqrt(rest / (1 + sum(squares[each] for each in slopes)))
    weights = table.numbers(columns[6]) if columns[6] else np.ones(count)
    state = table.find(["state"])
    alive = ~(table.numbers(state) <= 0) if state else np.ones(count, dtype=bool)
    _check_others(table, [c for c in table.columns if c not in (*columns, state)])
    fields = [f'"{column.title}"' if column else "" for column in columns]
    return SavedParticles(
        rows, momentum, weights, alive, fields, lambda i: f"line {table.lines[i]}"
    )


def _retitled(column: Column) -> Column:
    """With a prime spelt as p, and with the units that only particles have."""
    title = re.sub(r"(?<=^[xy])(['′’]|_?prime)", "p", folded(column.title))
    name, unit = name_and_unit(_TRAILING_UNIT.sub(r"[\1]", title))
    # A coordinate that holds no numbers is refused, and not taken for absent.
    is_numeric = column.is_numeric or any(name in names for names in _ROLES)
    return replace(column, name=name, unit=column.unit or unit, is_numeric=is_numeric)


def _reference_momentum(table: FileTable, reference: Particle) -> float:
    """pc in eV, which MAD-X's header gives in GeV."""
    check_same("MASS", table.note("mass", {}) or reference.mass / 1e9, reference.mass / 1e9, " GeV")
    check_same("CHARGE", table.note("charge", {}) or reference.charge, reference.charge)
    return 1e9 * given if (given := table.note("pc", {})) else reference.momentum


def _in_si(table: FileTable, column: Column, units: Mapping[str, float]) -> Array:
    unit = table.unit(column, list(filter(None, units)))
    if unit not in units:
        example = f"{column.title} [{next(iter(units))}]"
        raise table.error(f'{column} has no unit. Add its own to the title, as in "{example}".')
    return table.numbers(column) * units[unit]


def _check_others(table: FileTable, others: list[Column]) -> None:
    """Refuse a table of several turns or places, and name the columns that are not read."""
    for column in (column for column in others if column.name in ("turn", "s")):
        values = table.numbers(column)
        for row in np.flatnonzero(values != values[0])[:1]:
            raise table.error(f"{column} changes. Keep one turn at the ring's start.", int(row))
    # MAD-X writes a column E of zeros.
    others = [column for column in others if set(column.cells) != {"0"}]
    if unread := [c.title for c in others if c.name not in (*_LABELS, "turn", "s")]:
        warn(f"{table.source}: these columns are not read: {listed(unread)}.")
