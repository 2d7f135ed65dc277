"""A study as text that reads back to the same values, and that a person likes to read."""

import os
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit


def write_toml(document: dict[str, Any], folder: Path | None, template: str, old: Any) -> str:
    """`document` as TOML, with the spelling and comments of `template` where it equals `old`."""
    try:
        text = tomlkit.parse(template)
    except ValueError:
        # The original was read only after repairs, so its spelling is not worth keeping.
        text = tomlkit.document()
    _update(text, document, old, folder)
    return tomlkit.dumps(text)


def _update(text: MutableMapping[str, Any], new: Any, old: Any, folder: Path | None) -> None:
    for key in set(text) - set(new):
        del text[key]
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(text.get(key), MutableMapping):
            _update(text[key], value, old.get(key, {}), folder)
        elif key not in text or old.get(key) != value or key in ("file", "files", "drawing"):
            text[key] = _plain(value, folder)


def _plain(value: Any, folder: Path | None) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, folder) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item, folder) for item in value]
    if isinstance(value, Path):
        # Resolved, because ".." in a relative path follows links.
        return os.path.relpath(value.resolve(), folder.resolve()) if folder else str(value)
    return value
