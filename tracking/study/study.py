"""A whole study: read from its file, changed key by key, and written back."""

import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, PrivateAttr, ValidationError

from kickers.arguments import made_by, typed
from kickers.checks import instance
from kickers.errors import InputError
from lattices.files.decoding import read_text
from tracking.study.messages import explain, known_keys, table_type, unknown_key
from tracking.study.syntax import normal_key, parse_toml
from tracking.study.tables import (
    ENERGY_KEYS,
    BeamTable,
    DiffusionTable,
    DipoleTable,
    EchoTable,
    GasTable,
    JitterTable,
    LimitsTable,
    MonitorTable,
    QuadrupoleTable,
    RingTable,
    SimulationTable,
    Table,
)
from tracking.study.units import split_per_mass
from tracking.study.values import whole

FORMAT = 1
MAX_STUDY_BYTES = 1_000_000


@made_by("load_study(path)")
class Study(Table):
    """The tables of a study file, frozen and in SI units: `study.dipole.voltage` is in V."""

    format: Annotated[int, whole(1, FORMAT)] = FORMAT
    beam: BeamTable = BeamTable.model_construct()
    ring: RingTable = RingTable.model_construct()
    dipole: DipoleTable | None = None
    quadrupole: QuadrupoleTable | None = None
    echo: EchoTable = EchoTable.model_construct()
    diffusion: DiffusionTable = DiffusionTable.model_construct()
    gas: GasTable | None = None
    jitter: JitterTable | None = None
    monitor: MonitorTable = MonitorTable.model_construct()
    simulation: SimulationTable = SimulationTable.model_construct()
    limits: LimitsTable = LimitsTable.model_construct()

    _source: Path | None = PrivateAttr(None)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _reading: str = PrivateAttr("")
    _text: str = PrivateAttr("")
    _typed: dict[str, Any] = PrivateAttr({})
    # Energies per nucleon or per u stay as typed, so that they follow a change of the particle.
    _per_mass: dict[str, Any] = PrivateAttr({})

    @property
    def source(self) -> Path | None:
        """The file that the study was read from."""
        return self._source

    @property
    def reading(self) -> str:
        """Marks the studies made from one reading, which may share what they load from disk."""
        return self._reading

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.__dict__ == other.__dict__

    @typed
    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """A copy with other `values`, as in the file: `{"dipole.voltage": "2 kV"}`.

        None removes a key. A key pushes out its rival, as `kick_sigma` does `voltage`.
        """
        document = self._given()
        with self.blame():
            _assign(document, values)
        changed = _validated(document, self._source, self._folder)
        changed._reading, changed._text = self._reading, self._text
        changed._typed = _as_typed(self._typed, values)
        return changed

    def resolved(self) -> "Study":
        """The same study with its defaults written out, so that it outlives a change of theirs."""
        whole_study = self.model_dump(exclude_none=True)
        # These defaults may yet give way to others, which depend on the ring.
        if self.beam.current or self.beam.tune_shift:
            whole_study["simulation"] = _without_default(self.simulation, "particles")
        if (
            self.beam.particle in ("electron", "positron")
            or self.simulation.radiation
            or self.beam.file
        ):
            whole_study["beam"] = _without_default(self.beam, "momentum_spread")
        if self.dipole and self.dipole.drawing:
            whole_study["dipole"] = _without_default(self.dipole, "roll")
        study = _validated(whole_study, self._source, self._folder)
        study._reading = self._reading
        return study

    @typed
    def to_toml(self, folder: str | os.PathLike[str] | None = None) -> str:
        """The text of a study file to be kept in `folder`, in the original's units and words."""
        from tracking.study.writing import write_toml

        try:
            original = _validated(parse_toml(self._text), None, self._folder)._given()
        except InputError:
            # The file was valid only with the values set on top of it.
            original = {}
        place = None if folder is None else Path(folder)
        return write_toml(_with_units(self._given(), self._typed), place, self._text, original)

    def require(self, key: str) -> Any:
        """The value in SI units of a `key` like "echo.delay", or an error if it is missing."""
        instance(key, "key", str, '"echo.delay"')
        value: Any = self
        for depth, name in enumerate(names := key.split(".")):
            if not hasattr(value, name):
                raise unknown_key(key, Study)
            value = getattr(value, name)
            if value is None:
                remedy = f"Add it to [{'.'.join(names[:depth])}]." if depth else "Add this table."
                with self.blame():
                    raise InputError(f"is missing. {remedy}", key=".".join(names[: depth + 1]))
        return value

    def blame(self, table: str = "") -> AbstractContextManager[None]:
        """A context that gives its errors this study's file, and their key's `table`."""
        instance(table, "table", str, '"dipole"')
        return _blame(self._source, table)

    def _given(self) -> dict[str, Any]:
        given: dict[str, Any] = {"format": FORMAT} | self.model_dump(
            exclude_unset=True, exclude_none=True
        )
        return given | {"beam": given["beam"] | self._per_mass} if self._per_mass else given


@typed
def load_study(path: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Study:
    """The study in the file `path`, with `values` set as `Study.with_values` sets them."""
    path = Path(path)
    return parse_study(read_text(path, MAX_STUDY_BYTES), path, values)


def parse_study(
    text: str, source: Path | None = None, values: Mapping[str, Any] | None = None
) -> Study:
    """A study from the text of its file; paths in it are relative to `source`."""
    with _blame(source):
        document = parse_toml(text)
        check_format(document.get("format", FORMAT))
        _assign(document, values or {})
    folder = source.absolute().parent if source else Path.cwd()
    study = _validated(document, source, folder)
    study._reading, study._text = uuid.uuid4().hex, text
    study._typed = _as_typed({}, values or {})
    return study


def check_format(version: object) -> None:
    """Refuse a file from a later release before its keys can be misread."""
    if str(version).strip().isdecimal() and int(str(version)) > FORMAT:
        raise InputError(
            f"= {version} is newer than this version reads ({FORMAT}). Upgrade stripline-echo.",
            key="format",
        )


def _validated(document: dict[str, Any], source: Path | None, folder: Path) -> Study:
    with _blame(source):
        try:
            study = Study.model_validate(document, context={"folder": folder})
        except ValidationError as error:
            raise explain(error, Study) from None
    study._source, study._folder = source, folder
    study._per_mass = {
        key: value
        for key, value in document.get("beam", {}).items()
        if split_per_mass(value)[1] and key in ENERGY_KEYS
    }
    dipole = None if study.dipole is None or study.dipole.drawing else study.dipole
    if study.echo.plane == "y" and dipole and "roll" not in dipole.model_fields_set:
        # As a default, and not as given: it must go again with the plane.
        vars(dipole)["roll"] = math.pi / 2
    return study


def _without_default(table: Table, key: str) -> dict[str, Any]:
    return table.model_dump(exclude_none=True, exclude={key} - table.model_fields_set)


def _as_typed(earlier: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The latest value that each key was given, as it was given."""
    latest = {normal_key(key): value for key, value in values.items()}
    tables = tuple(f"{key}." for key in latest)
    return {key: value for key, value in earlier.items() if not key.startswith(tables)} | latest


def _with_units(table: dict[str, Any], typed: dict[str, Any], path: str = "") -> dict[str, Any]:
    """The document, with each quantity that was set as a text in that spelling again."""
    spelt = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            spelt[key] = _with_units(value, typed, f"{path}{key}.")
        elif isinstance(value, float) and isinstance(typed.get(path + key), str):
            spelt[key] = typed[path + key]
    return spelt


def _assign(document: dict[str, Any], values: Mapping[str, Any]) -> None:
    assigned = {normal_key(key) for key in values}
    for key, value in values.items():
        # A lattice variable's name may hold dots and capitals of its own.
        is_knob = normal_key(key).startswith(("ring.knobs.", "gas.composition."))
        *tables, name = key.strip().split(".", 2 if is_knob else -1)
        table, path = document, ""
        model: type[BaseModel] | None = Study
        for part in map(normal_key, tables):
            model = table_type(model, part) if model else None
            if model is None and not is_knob:
                raise unknown_key(normal_key(key), Study)
            if not isinstance(table.get(part), dict):
                # Removing a key must not leave an empty table behind.
                table = table.copy() if value is None else table
                table[part] = {}
            table, path = table[part], f"{path}{part}."
        name = name if is_knob else normal_key(name)
        if value is None:
            if model and name not in model.model_fields:
                raise unknown_key(path + name, Study)
            table.pop(name, None)
            continue
        rivals = {rival for keys in getattr(model, "rivals", ()) if name in keys for rival in keys}
        for rival in rivals:
            if path + rival not in assigned:
                table.pop(rival, None)
        table[name] = value.tolist() if hasattr(value, "tolist") else value


@contextmanager
def _blame(source: Path | None, table: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        # The error itself goes on, so that callers can still tell its kind.
        if error.source is None:
            error.key = _full_key(error.key, table) if error.key and table else error.key
            error.source = str(source) if source else None
        raise


def _full_key(key: str, table: str) -> str:
    """The key in `table`, or in [beam] where a ring or a kicker finds fault with the beam."""
    known = set(known_keys(Study))
    if key in known and "." in key:
        return key
    if f"{table}.circuit.{key}" in known:
        return f"{table}.circuit.{key}"
    is_the_beams = f"beam.{key}" in known and f"{table}.{key}" not in known
    return f"beam.{key}" if is_the_beams else f"{table}.{key}"
