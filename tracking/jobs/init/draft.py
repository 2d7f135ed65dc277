"""A study that grows key by key, and knows where each value came from."""

from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import tomlkit

from tracking.study.messages import table_type
from tracking.study.study import FORMAT, Study, parse_study

_TABLES = ("beam", "ring", "dipole", "quadrupole", "echo")


class Draft:
    """The user's `values` always win. `entries` has each other key's value and its comment."""

    def __init__(self, path: Path, decks: Sequence[Path], values: Mapping[str, Any]) -> None:
        self._path, self._values = path, {"ring.files": list(decks), **values}
        self.entries: dict[str, tuple[Any, str]] = {}
        self._given = self.study

    @property
    def study(self) -> Study:
        document = tomlkit.document()
        document.add(tomlkit.comment("A first echo. Run it with `stripline echo`, and better it"))
        document.add(tomlkit.comment("with `stripline plan`. Put in your own for what is assumed."))
        document["format"] = FORMAT
        document.update({name: tomlkit.table() for name in _TABLES})
        for key, (value, comment) in self.entries.items():
            table, name = key.split(".")
            document.setdefault(table, tomlkit.table())[name] = tomlkit.item(value).comment(comment)
        return parse_study(tomlkit.dumps(document), self._path, self._values)

    def text(self) -> str:
        return self.study.to_toml(self._path.absolute().parent)

    def copy(self) -> "Draft":
        other = copy(self)
        other.entries = dict(self.entries)
        return other

    def gives(self, key: str) -> bool:
        """Whether the user has set it, or a key that stands in its place."""
        table, name = key.split(".")
        rivals = getattr(table_type(Study, table), "rivals", ())
        names = {name, *(each for keys in rivals if name in keys for each in keys)}
        return bool(names & getattr(self._given, table).model_fields_set)

    def assumes(self, key: str) -> bool:
        return self.entries.get(key, (None, ""))[1].startswith("assumed")

    def add(self, key: str, value: Any, comment: str) -> None:
        if not self.gives(key):
            self.entries[key] = value, comment

    def assume(self, key: str, value: Any, why: str) -> None:
        self.add(key, value, f"assumed: {why}")
