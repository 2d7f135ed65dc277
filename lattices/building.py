"""From a user's files to a tuned ring."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import xtrack as xt
from xsuite.prebuild_kernels import PrebuiltKernelNotFoundError

from kickers.errors import InputError
from lattices.bridge.importing import imported_decks
from lattices.bunching import with_bucket
from lattices.cavities import Cavity, switched_off
from lattices.lattice_ring import LatticeRing
from lattices.layout import Span
from lattices.madx.choosing import listed
from lattices.madx.deck import Deck
from lattices.madx.element import MONITOR_KINDS, PASSIVE_KINDS, Element
from lattices.resonances import resonance_warnings
from lattices.settings import RingRequest, Settings, is_saved_line
from lattices.xsuite import lines, saved
from lattices.xsuite.insertion import splice
from lattices.xsuite.measuring import (
    check_orbit_is_clear,
    check_same_motion,
    closure_warnings,
    measure,
    optics_table,
)
from lattices.xsuite.models import Models
from lattices.xsuite.normal_form import UnstableError
from lattices.xsuite.pipe import pipe_checks
from lattices.xsuite.support import check_xsuite
from lattices.xsuite.tuning import tune

_CAVITY = "stripline.cavity"


@dataclass(frozen=True)
class _Lattice:
    """A lattice as loaded, with the knobs set but nothing matched.

    `doubts(knobs)` are warnings from holding the line, as it is then, against its source.
    """

    name: str
    line: xt.Line
    spans: tuple[Span, ...]
    deck: Deck | None = None
    doubts: Callable[[Mapping[str, float]], list[str]] = lambda _: []


def build_ring(request: RingRequest) -> LatticeRing:
    check_xsuite()
    source = ", ".join(map(str, request.paths)) if request.line is None else "the line"
    if is_saved_line(request.paths[0]):
        load = _from_json
    else:
        load, request = _from_decks, replace(request, settings=request.settings.in_lower_case())
    try:
        with lines.quiet(), load(request) as lattice:
            if not lattice.line.element_names or lattice.line.get_length() <= 0:
                raise InputError("holds a ring of no length.")
            return _tuned(lattice, request)
    except InputError as error:
        if error.key or error.source:
            raise
        raise InputError(error.cause, source=source) from None
    except UnstableError as error:
        missing = " Is a file of strengths missing?" * (load is _from_decks)
        advice = " Check the knobs." if request.settings.knobs else missing
        raise InputError(f"the ring is unstable: {error}.{advice}", source=source) from None
    except PrebuiltKernelNotFoundError:
        raise InputError(
            "needs a kernel that Xsuite would have to compile. Save the line without frozen "
            "coordinates, special settings in its config, or elements of your own.",
            source=source,
        ) from None


@contextmanager
def _from_decks(request: RingRequest) -> Iterator[_Lattice]:
    with imported_decks(request) as imported:
        deck = imported.deck
        request.settings.check_knobs(deck.variables, imported.in_use)
        yield _Lattice(
            deck.sequence, imported.line, imported.spans, deck, imported.compare_with_madx
        )


@contextmanager
def _from_json(request: RingRequest) -> Iterator[_Lattice]:
    (path,), sequence, settings = request.paths, request.sequence, request.settings
    if request.line is None:
        line = saved.read_line(path, sequence)
    else:
        line = lines.from_json(lines.json_of(request.line))
    request.warnings.extend(saved.make_steady(line, request.particle))
    variables = list(line.vars.keys())
    in_use = [name for name in variables if len(line.vars[name]._find_dependant_targets()) > 1]
    settings.check_knobs(variables, in_use)
    for name, value in settings.knobs.items():
        line[name] = value
    name = path.name[: path.name.lower().rindex(".json")]
    yield _Lattice(sequence or name, line, lines.spans_of(line))


def _tuned(lattice: _Lattice, request: RingRequest) -> LatticeRing:
    particle, settings, warnings = request.particle, request.settings, request.warnings
    line, pipe_radius = lattice.line, request.pipe_radius
    line.particle_ref = lines.reference_particle(particle)
    cavities = lines.cavities_of(line, line.get_length() / particle.speed)
    lines.set_cavities(line, switched_off(cavities))
    warnings += closure_warnings(line)
    models = Models(line, converge=lattice.deck is not None)
    with saved.deflectors_at_rest(line):
        bend_model, knobs = _set_working_point(lattice, models, settings, warnings)
    deck = lattice.deck and lattice.deck.with_variables(knobs).with_kicks(models.kicks)
    if settings.rf:
        cavities, deck = _with_given_rf(line, deck, cavities, *settings.rf, warnings)

    markers, monitors = _markers(lattice)
    stripped_json = lines.to_json(lines.stripped(line, lattice.spans))
    stripped = lines.from_json(stripped_json)
    check_same_motion(line, stripped)
    if unsteady := saved.unsteady_elements(stripped):
        warnings.append(
            f"The {unsteady[0]} depends on the turn, on ζ or on chance, and only tracking follows "
            "that. The optics are those of the reference particle ahead of turn 0."
        )
    with saved.deflectors_at_rest(stripped):
        table, twiss = optics_table(stripped)
        optics = measure(stripped, particle, table, twiss)
    if settings.tunes and not np.allclose(optics.tunes, settings.tunes, rtol=0, atol=1e-4):
        raise InputError(
            f"= {list(settings.tunes)} is too far from the lattice's own: the match ended at "
            f"[{optics.tunes[0]:.4f}, {optics.tunes[1]:.4f}].",
            key="tunes",
        )
    checks = pipe_checks(stripped, table, lattice.spans) if settings.aperture else ()
    if checks:
        # The optics inside the quadrupoles will be asked for, and one twiss gives them all.
        stripped.discard_tracker()
        stripped.cut_at_s(list(checks))
        table = optics_table(stripped)[0]
    warnings += resonance_warnings(optics.tunes)
    content = (particle, cavities, checks, settings.aperture, pipe_radius, settings.radiation)
    ring = LatticeRing(
        name=lattice.name,
        particle=particle,
        optics=optics,
        fingerprint=hashlib.sha256(repr((*content, stripped_json)).encode()).hexdigest(),
        pipe_radius=settings.aperture or pipe_radius,
        aperture=settings.aperture,
        bend_model=bend_model,
        knobs=tuple(knobs.items()),
        spans=lattice.spans,
        warnings=tuple(warnings),
        unsteady=unsteady,
        markers=markers,
        monitors=monitors,
        full_json=lines.json_of(line),
        stripped_json=stripped_json,
        source_deck=deck,
        cavities=cavities,
        tracked_cavities=cavities,
        pipe_checks=checks,
        table=table,
    )
    ring = with_bucket(ring, settings.radiation)
    warnings += ring.warnings[len(warnings) :]
    return ring


def _with_given_rf(
    line: xt.Line,
    deck: Deck | None,
    cavities: tuple[Cavity, ...],
    voltage: float,
    harmonic: int,
    warnings: list[str],
) -> tuple[tuple[Cavity, ...], Deck | None]:
    """The lattice's cavities share the voltage. One with none gets a thin one at its start."""
    if powered := [cavity.name for cavity in cavities if cavity.voltage]:
        warnings.append(f"ring.rf replaces the voltage and the harmonic of {listed(powered)}.")
    if not cavities:
        splice(line, [(_CAVITY, xt.Cavity(), 0.0)])
        deck = deck and deck.with_thin([Element(_CAVITY, "rfcavity", 0.0, 0.0, {})])
        cavities = (Cavity(_CAVITY, 0.0, 0.0, harmonic, 0.0),)
    weights = np.array([getattr(line.get(cavity.name), "weight", 1.0) for cavity in cavities])
    voltages = (voltage * weights / weights.sum()).tolist()
    pairs = zip(cavities, voltages, strict=True)
    return tuple(Cavity(c.name, c.at, share, harmonic, 0.0) for c, share in pairs), deck


def _markers(lattice: _Lattice) -> tuple[tuple[tuple[str, float], ...], tuple[str, ...]]:
    """And the monitors among them. A saved line knows those only by their names."""
    elements = lattice.deck.elements if lattice.deck else ()
    markers = tuple((each.name, each.centre) for each in elements if each.kind in PASSIVE_KINDS)
    markers = markers if lattice.deck else lines.markers_of(lattice.line)
    declared = {each.name for each in elements if each.kind in MONITOR_KINDS}
    return markers, tuple(name for name, _ in markers if name in declared or "bpm" in name.lower())


def _set_working_point(
    lattice: _Lattice, models: Models, settings: Settings, warnings: list[str]
) -> tuple[str, dict[str, float]]:
    """Choose the magnets' models, match and check. Returns the bends' model and the knobs."""
    line = lattice.line
    try:
        bend_model = models.choose()
    except UnstableError:
        warnings += lattice.doubts({})
        raise
    if settings.matched:
        tune(line, settings)
        # The models must hold at the new working point too.
        bend_model = models.choose()
        tune(line, settings)
    knobs = {name: float(line[name]) for name in (*settings.knobs, *settings.matched)}
    warnings += lattice.doubts(knobs)
    check_orbit_is_clear(line)
    return bend_model, knobs
