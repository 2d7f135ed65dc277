"""Writes docs/python.md from the docstrings. Run it after changing a public one."""

import dataclasses
import inspect
import pkgutil
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "python.md"
OPENING = """# The Python interface

To run studies from a script or a notebook, import `tracking`. Each command is one call there. A
result prints as one line, `plot()` returns its figure, and its attributes are in SI units.

```python
import tracking

study = tracking.example_study().with_values({"simulation.engine": "theory"})
result = tracking.run_echo(study)
print(result, result.echo.amplitude)
result.plot().savefig("echo.png")
```

Use `kickers` to design a kicker without a ring, and `lattices` to put one into your own Xsuite line
or MAD-X sequence. Every name on this page stays in later releases.

This page is made from the docstrings by `python docs/tools/python_page.py`.
"""
# Each public module, and the classes that its calls return though nothing needs to import them.
MODULES = {
    "tracking": [
        "tracking.analysis:Echo",
        "tracking.engines.interface:Signal",
        "tracking.jobs.design.findings:Specification",
        "tracking.jobs.echo.findings:KickerSetting",
        "tracking.analysis.estimate:Estimate",
        "tracking.analysis.bpm.figures:MeasuredShot",
        "tracking.jobs.kicker.result:KickersSummary",
        "tracking.jobs.kicker.findings:KickerSummary",
        "tracking.jobs.kicker.result:Match",
        "tracking.jobs.ring.result:RingSummary",
    ],
    "kickers": ["kickers.field:Field", "kickers.circuit:Circuit", "kickers.response:Response"],
    "kickers.estimates": [],
    "lattices": [
        "lattices.optics:Optics",
        "lattices.optics:LocalOptics",
        "lattices.optics:Rf",
        "lattices.layout:Slot",
    ],
}


def page() -> str:
    parts = [OPENING]
    for name, returned in MODULES.items():
        module = import_module(name)
        public = {each: getattr(module, each) for each in module.__all__}
        parts.append(f"## `{name}`\n")
        for each in sorted(public, key=lambda each: inspect.isclass(public[each])):
            parts.append(_entry(each, public[each], is_built=name == "kickers"))
        for path in returned:
            parts.append(_entry(path.partition(":")[2], pkgutil.resolve_name(path), False))
    return "\n".join(parts)


def _entry(name: str, value: Any, is_built: bool) -> str:
    """Only the classes of `kickers` are for users to build, so only they show their arguments."""
    is_called = not inspect.isclass(value) or (is_built and dataclasses.is_dataclass(value))
    lines = [f"### `{name}`", ""]
    if is_called:
        call = name + _arguments(value)
        lines += [textwrap.fill(call, 96, initial_indent=" " * 4, subsequent_indent=" " * 8), ""]
    lines += [_docstring(value), ""]
    if inspect.isclass(value):
        if not is_called and (fields := _fields(value)):
            lines += ["Attributes: " + ", ".join(f"`{field}`" for field in fields) + ".", ""]
        if members := list(_members(value)):
            lines += [*members, ""]
    return "\n".join(lines)


def _docstring(value: Any) -> str:
    text = inspect.getdoc(value)
    # A dataclass without a docstring is given its signature as one.
    if not text or text.startswith(f"{value.__name__}("):
        raise ValueError(f"{value.__qualname__} is public, and has no docstring")
    return text


def _fields(kind: type) -> list[str]:
    names = getattr(kind, "model_fields", None) or getattr(kind, "__dataclass_fields__", ())
    return [name for name in names if not name.startswith("_")]


def _members(kind: type) -> Iterator[str]:
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in MODULES]
    members = {name: member for base in reversed(ours) for name, member in vars(base).items()}
    for name, member in members.items():
        is_method = inspect.isfunction(member) or isinstance(member, classmethod)
        if name.startswith(("_", "model_")):
            continue
        if is_method or isinstance(member, property | cached_property):
            call = _arguments(getattr(kind, name)) if is_method else ""
            text = " ".join((member.__doc__ or "").split())
            yield f"- `{name}{call}`" + (f": {text}" if text else "")


def _arguments(function: Any) -> str:
    """The signature without its types, and with a default function by its name."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    text = str(inspect.Signature(bare))
    for parameter in bare:
        if inspect.isfunction(parameter.default):
            text = text.replace(repr(parameter.default), parameter.default.__name__)
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
