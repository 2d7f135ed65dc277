"""The commented study that a new user starts from."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from kickers.arguments import typed
from lattices.files.atomic import write_text
from tracking.study.study import Study, parse_study


def example_study() -> Study:
    """The example study, an echo in IOTA."""
    return parse_study(_example_text())


@typed
def write_example(
    path: str | os.PathLike[str], values: Mapping[str, Any] | None = None, overwrite: bool = False
) -> None:
    """Write the example study to `path`, with its comments, and with `values` in place of its own.

    A file that is there already is replaced only with `overwrite`.
    """
    path, text = Path(path), _example_text()
    if values:
        text = parse_study(text, path, values).to_toml(path.parent)
    write_text(path, text, overwrite)


def _example_text() -> str:
    return (files("tracking.study") / "example.toml").read_text(encoding="utf-8")
