"""What users' programs may rely on, one promise a line in the .txt files beside this one.

Lines may be added. None may be removed or changed, because main is a release.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer

from tracking import Study
from tracking.cli import app
from tracking.study.messages import known_keys

PUBLIC_MODULES = ("kickers", "kickers.estimates", "lattices", "tracking")
# These stood for `**options`. Each keyword that they took now has a line of its own.
SPELT_OUT = {f"kickers.Stripline.{name}(options: 3, required)" for name in ("dipole", "quadrupole")}


def assert_promised(found, name):
    promised = set((Path(__file__).parent / name).read_text(encoding="utf-8").splitlines())
    # An argument that was required may become optional.
    kept = {*found, *(line.replace("optional)", "required)") for line in found)}
    assert sorted(promised - kept - SPELT_OUT) == [], "these promises are broken"
    assert sorted(set(found) - promised) == [], f"these are new: add them to {name}, or hide them"


def arguments(name, function):
    """A line for each argument, with its place if it can be given by position."""
    every = inspect.signature(function).parameters.values()
    parameters = [p for p in every if p.name != "self" and not p.name.startswith("_")]
    yield name
    for place, parameter in enumerate(parameters):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"{name}({parameter.name}: {where}, {need})"


def members(name, kind):
    """Results are read, not built, so only the constructors of `kickers` are promised."""
    is_built = name.startswith("kickers.") and dataclasses.is_dataclass(kind)
    yield from arguments(name, kind) if is_built else [name]
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] in PUBLIC_MODULES]
    own = {member for base in ours for member in (*vars(base), *inspect.get_annotations(base))}
    for member in own - {"rivals"}:
        if not member.startswith(("_", "model_")):
            value = getattr(kind, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from arguments(f"{name}.{member}", value) if is_method else [f"{name}.{member}"]


# What the public calls return, though nothing needs to import it.
RETURNED = {
    "kickers.field": ["Field"],
    "kickers.circuit": ["Circuit"],
    "kickers.response": ["Response"],
    "lattices.optics": ["Optics", "LocalOptics", "Rf"],
    "lattices.layout": ["Slot"],
    "tracking.analysis": ["Echo"],
    "tracking.engines.interface": ["Signal"],
    "tracking.result": ["KickerSetting"],
    "tracking.fit.result": ["Estimate"],
    "tracking.analysis.bpm.figures": ["MeasuredShot"],
}


def python_names():
    for home, names in RETURNED.items():
        for name in names:
            yield from members(name, getattr(import_module(home), name))
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            yield from (members if inspect.isclass(value) else arguments)(full_name, value)


def command_line():
    stripline = typer.main.get_command(app)
    for name, command in {"stripline": stripline, **stripline.commands}.items():
        yield from (f"{name} {flag}" for option in command.params for flag in option.opts)


def key_paths(value, path):
    """Every key, at any depth. Harmonic numbers are data, and a list stands for its items."""
    yield path
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.isdigit():
                yield from key_paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from (key for key in key_paths(item, f"{path}[]") if key != f"{path}[]")


def json_keys(stripline, examples):
    study, iota = examples / "smooth_echo.toml", examples / "iota_echo.toml"
    settings = ("echo.delay=200", "echo.turns=900", "quadrupole.q=0.08", "beam.current=1 nA")
    settings += ("simulation.space_charge_kicks=13", "simulation.space_charge_cell=1")
    short = [word for setting in settings for word in ("--set", setting)]
    runs = [
        ("init",),
        ("kicker", iota, "--set", "dipole.thickness=1 mm", "--frequency", "1 MHz"),
        ("match", iota, "--kicker", "dipole"),
        ("ring", iota),
        ("export", iota, "--to", "xsuite", "-o", "ring.json"),
        ("echo", study, *short, "--set", "monitor.noise=20 um", "-o", "run"),
        ("scan", study, *short, "--vary", "dipole.plate_radius=40 mm,60 mm"),
        ("plan", study, *short, "--set", "limits.delay=200", "--set", "limits.shortest_delay=200"),
        ("measure", "run/centroid.tfs"),
        ("fit", study, "run/centroid.tfs", *short),
    ]
    for words in runs:
        done = stripline(*words, "--json")
        assert done.exit_code == 0, done.stderr
        yield from key_paths(json.loads(done.stdout), words[0])


def test_the_python_names_and_arguments_are_those_promised():
    assert_promised(list(python_names()), "python.txt")


def test_the_commands_and_flags_are_those_promised():
    assert_promised(list(command_line()), "commands.txt")


def test_the_study_keys_are_those_promised():
    assert_promised(list(known_keys(Study)), "study_keys.txt")


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
@pytest.mark.thorough
def test_the_json_keys_are_those_promised(stripline, examples):
    assert_promised(list(json_keys(stripline, examples)), "json_keys.txt")
