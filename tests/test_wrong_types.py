"""Each argument of each public call, given a wrong kind of thing, is refused by name."""

import inspect
import re
from dataclasses import is_dataclass, replace
from decimal import Decimal
from functools import cache, partial
from importlib import import_module
from pathlib import Path, PurePath

import numpy as np
import pytest
import xtrack as xt

import kickers
import lattices
import tracking
from kickers import InputError
from lattices.lattice_ring import LatticeRing
from tests.kickers.samples import DIPOLE, SIZES
from tests.lattices.samples import drift_line
from tests.promises.test_surface import PUBLIC_MODULES, RETURNED
from tracking.jobs.kicker.result import KickersSummary
from tracking.jobs.ring.result import RingSummary

WRONG = {
    "none": None,
    "text": "wrong",
    "number": 7.5,
    "list": [object(), object()],
    "ragged": [[1.0], [1.0, 2.0]],
    "array": np.array([object(), object(), object()]),
    "bytes": b"wrong",
    "dict": {1: None},
    "object": object(),
    "path": Path("study.toml"),
}
# The arguments for which one of them is right. For None and a number, the annotation says so too.
RIGHT = {
    "text": "path folder files data sequence scheduler table key bpm name "
    "tune_knobs chromaticity_knobs detuning_knob",
    "path": "path folder files data",
    "ragged": "files data",
    "number": "delays load",
}

PROTON, STUDY = kickers.proton(2.5e6), tracking.example_study()
SERIES = replace(DIPOLE, method="projection")
SMOOTH = dict(particle=PROTON, circumference=40.0, beta=(2.0, 2.0), tunes=(5.29, 5.41))
SHOT = 1e-3 * np.sin(1.8 * np.arange(400))
KICK, RING, LINE = DIPOLE.kick(1e3, PROTON), lattices.smooth_ring(**SMOOTH), drift_line()
# A valid value of each required argument, by its name.
VALID = {
    **SIZES,
    **SMOOTH,
    **dict(plates=2, voltage=1e3, mode="odd", first="odd", second="even", impedance=50.0),
    **dict(mass=1e9, charge=1.0, kinetic_energy=1e6, knl=[1.0], ksl=[0.0], aperture=0.018),
    **dict(x=0.0, y=0.0, position=0j, radius=0.01, tolerance=0.01, max_order=5, load=50.0),
    **dict(angle=1e-3, k_q=0.1, factor=2.0, frequency=1e6, terms=1, s=0.0, index=0),
    **dict(kicker=DIPOLE, field=SERIES.field(), solution=DIPOLE.field().solution),
    **dict(study=STUDY, path="new.json", folder="new", to="xsuite", key="echo.delay", values={}),
    **dict(flat_top=1e-6, duration=1e-3, start_frequency=1e5, end_frequency=2e5, arrival=0.0),
    **dict(times=(0.0, 1.0), top=(0.0, 1.0), window=1e-9, revolution_time=1e-6, slice_index=0),
    **dict(turn=0, zeta=0.0, name="k", kick=KICK, at=1.0, ring=RING, kickers=[], turns=1),
    **dict(lattice=LINE, line=LINE, particles=xt.Particles(p0c=1e9)),
    **dict(files=[SHOT], data=SHOT, axes={"echo.delay": [100, 200]}),
}
# Where a call needs other values, or more.
SPECIAL = {
    "kickers.Stripline": dict(half_angle=0.5),
    "kickers.Stripline.dipole": dict(SIZES, half_angle=0.5),
    "kickers.Stripline.quadrupole": dict(SIZES, half_angle=0.5),
    "kickers.estimates.integral_conditions": dict(kicker=SERIES),
    "kickers.Pulse": dict(values=(1.0, 1.0)),
    "kickers.Pulse.measured": dict(values=(1.0, 1.0)),
    "lattices.install": dict(at=1.0),
    "lattices.load_ring": dict(files="ring.madx", particle=PROTON),
    "tracking.match_kicker": dict(kicker="dipole"),
    "tracking.plan_echo": dict(shots=4),
    "tracking.write_study": dict(lattice="ring.madx"),
}


def blank(kind):
    """An instance with no content, which serves because a refusal comes before any work."""
    return object.__new__(kind)


@cache
def instances():
    results = "DesignResult", "EchoResult", "FitResult", "MeasureResult", "PlanResult"
    return (
        DIPOLE,
        DIPOLE.field(),
        DIPOLE.circuit,
        KICK,
        RING,
        kickers.Pulse.trapezoid(flat_top=1e-6),
        lattices.TimedKicker("k", KICK, 1.0),
        blank(LatticeRing),
        STUDY,
        KickersSummary(),
        RingSummary(RING, {}),
        tracking.load_scan(Path(__file__).parent / "promises" / "format_1" / "scan.nc"),
        *(blank(getattr(tracking, name)) for name in results),
    )


def parameters(call):
    return {
        name: each
        for name, each in inspect.signature(call).parameters.items()
        if name != "self" and name[0] != "_"
    }


def public_calls():
    """Each name, with its function, and with its class if it is a method."""
    found = {"KickersSummary": KickersSummary, "RingSummary": RingSummary}
    for home, names in RETURNED.items():
        found |= {name: getattr(import_module(home), name) for name in names}
    for module in map(import_module, PUBLIC_MODULES):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, value in found.items():
        # Results are read, and only the classes of `kickers` are built.
        if not inspect.isclass(value) or (name.startswith("kickers.") and is_dataclass(value)):
            yield name, value, None
        for member, method in inspect.getmembers(value) if inspect.isclass(value) else ():
            is_method = inspect.isfunction(method) or inspect.ismethod(method)
            if is_method and member[0] != "_" and method.__module__.startswith(PUBLIC_MODULES):
                yield f"{name}.{member}", method, value if inspect.isfunction(method) else None


def faults_of(call, name):
    arguments = parameters(call)
    required = [key for key, each in arguments.items() if each.default is each.empty]
    valid = SPECIAL.get(name, {})
    valid = {key: VALID[key] for key in required if key not in valid} | valid
    for key, parameter in arguments.items():
        annotation = str(parameter.annotation)
        right = {kind for kind, keys in RIGHT.items() if key in keys.split()}
        right |= {"text", "path"} if "PathLike" in annotation else set()
        right |= (
            {"none"} if parameter.default is None or re.search("bool|None", annotation) else set()
        )
        right |= {"number"} if re.search(r"(?<!\[)float|complex|Mode$", annotation) else set()
        for kind in sorted(set(WRONG) - right):
            try:
                with_wrong = call(**valid | {key: WRONG[kind]})
                # A context manager begins its work only when it is entered.
                getattr(with_wrong, "__enter__", lambda: None)()
                yield f"{key} = {kind}: taken"
            except InputError as error:
                if (error.key or "").split(".")[0] != key:
                    yield f"{key} = {kind}: {error}"
            except Exception as error:
                yield f"{key} = {kind}: {error!r}"


@pytest.mark.parametrize(
    ("name", "call", "kind"),
    [
        pytest.param(name, call, kind, id=name)
        for name, call, kind in public_calls()
        if parameters(call)
    ],
)
def test_a_wrong_type_is_refused_by_name(name, call, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owners = [each for each in instances() if kind and isinstance(each, kind)]
    calls = [getattr(owner, call.__name__) for owner in owners] if kind else [call]
    assert calls, f"add a {kind.__name__} to instances()"
    assert "\n".join(fault for each in calls for fault in faults_of(each, name)) == ""
    assert not list(tmp_path.iterdir())


def test_a_refusal_says_what_to_pass():
    with pytest.raises(InputError, match=r"study = 'a.toml' must be a Study, such as load_study"):
        tracking.run_echo("a.toml")


def test_numpy_values_and_any_path_are_taken(tmp_path):
    path = tmp_path / "study.toml"
    for place, overwrite in ((PurePath(path), None), (str(path), np.True_), (path, 1)):
        tracking.write_example(place, overwrite=overwrite)
    assert tracking.load_study(PurePath(path)).to_toml(str(tmp_path)) == STUDY.to_toml()
    potential = partial(DIPOLE.field().potential, y=np.int8(0))
    assert potential(np.array([Decimal("0.01")])) == potential((np.float64(0.01),))
