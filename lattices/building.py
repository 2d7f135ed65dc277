"""From a user's files to a tuned ring."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xtrack as xt
from xsuite.prebuild_kernels import PrebuiltKernelNotFoundError

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.cavities import phased, switched_off
from lattices.lattice_ring import LatticeRing
from lattices.layout import Span
from lattices.madx import deck as decks
from lattices.madx.importing import CODE_AGREEMENT, import_decks
from lattices.madx.reading import variables_in_use
from lattices.resonances import resonance_warnings
from lattices.settings import Settings
from lattices.xsuite import lines
from lattices.xsuite.bends import Bends
from lattices.xsuite.measuring import measure, optics_table
from lattices.xsuite.normal_form import UnstableError, linear_motion, wrapped
from lattices.xsuite.pipe import pipe_checks
from lattices.xsuite.tuning import tune


@dataclass(frozen=True)
class _Lattice:
    """A lattice as loaded, with the knobs set but nothing matched."""

    name: str
    line: xt.Line
    spans: tuple[Span, ...]
    warnings: tuple[str, ...]
    deck: decks.Deck | None = None
    madx_tunes: tuple[float, float] | None = None


def build_ring(
    paths: Sequence[Path],
    particle: Particle,
    sequence: str | None,
    settings: Settings,
    pipe_radius: float | None,
) -> LatticeRing:
    if paths[0].suffix.lower() == ".json":
        lattice = _from_json(paths[0], particle, sequence, settings)
    else:
        settings = settings.in_lower_case()
        lattice = _from_decks(paths, particle, sequence, settings)
    source = ", ".join(map(str, paths))
    if not lattice.line.element_names or lattice.line.get_length() <= 0:
        raise InputError("holds a ring of no length.", source=source)
    try:
        with lines.quiet():
            return _tuned(lattice, particle, settings, pipe_radius)
    except UnstableError as error:
        advice = "Check the knobs." if settings.knobs else "Is a file of strengths missing?"
        raise InputError(f"the ring is unstable: {error}. {advice}", source=source) from None
    except PrebuiltKernelNotFoundError:
        raise InputError(
            "needs a kernel that Xsuite would have to compile. Save the line without frozen "
            "coordinates, special settings in its config, or elements of your own.",
            source=source,
        ) from None


def _from_decks(
    paths: Sequence[Path], particle: Particle, sequence: str | None, settings: Settings
) -> _Lattice:
    imported = import_decks(paths, particle, sequence, settings.knobs, settings.matched)
    deck = imported.deck
    settings.check_knobs(deck.variables, variables_in_use(deck))
    spans = decks.spans_of(deck.elements)
    return _Lattice(deck.sequence, imported.line, spans, imported.warnings, deck, imported.tunes)


def _from_json(
    path: Path, particle: Particle, sequence: str | None, settings: Settings
) -> _Lattice:
    line = lines.read_line(path, sequence)
    collective = [n for n in line.element_names if getattr(line.get(n), "iscollective", False)]
    if collective:
        raise InputError(
            f"has the collective element {collective[0]}. Remove it.", source=str(path)
        )
    variables = list(line.vars.keys())
    in_use = [name for name in variables if len(line.vars[name]._find_dependant_targets()) > 1]
    settings.check_knobs(variables, in_use)
    for name, value in settings.knobs.items():
        line[name] = value
    warnings = _made_static(line)
    own = line.particle_ref
    if own is not None and not np.allclose(
        [own.mass0, own.q0, own.p0c[0]], [particle.mass, particle.charge, particle.momentum], 1e-4
    ):
        warnings.append(
            f"The line's reference particle (pc = {own.p0c[0] / 1e6:.6g} MeV) gives way to the "
            f"one asked for ({particle.momentum / 1e6:.6g} MeV). "
            "The magnets keep their normalised strengths."
        )
    return _Lattice(sequence or path.stem, line, lines.spans_of(line), tuple(warnings))


def _made_static(line: xt.Line) -> list[str]:
    """Undo what the line's last job left in it, and say where that changes the motion."""
    line.twiss_default.clear()
    warnings = []
    if line._radiation_model is not None:
        line.configure_radiation(None)
        warnings.append("The line's synchrotron radiation is switched off.")
    if line.enable_time_dependent_vars:
        line.enable_time_dependent_vars = False
        warnings.append("The line's time-dependent variables keep the values that were saved.")
    return warnings


def _tuned(
    lattice: _Lattice, particle: Particle, settings: Settings, pipe_radius: float | None
) -> LatticeRing:
    line = lattice.line
    line.particle_ref = lines.reference_particle(particle)
    cavities = lines.cavities_of(line, line.get_length() / particle.speed)
    lines.set_cavities(line, switched_off(cavities))
    bends = Bends(line)
    bend_model = bends.choose_model()
    warnings = [*lattice.warnings, *_disagreement(line, lattice)]
    if settings.matched:
        tune(line, settings)
        # The check must hold at the new working point too.
        if (checked := bends.choose_model()) != bend_model:
            bend_model = checked
            tune(line, settings)
    knobs = {name: float(line[name]) for name in (*settings.knobs, *settings.matched)}

    stripped_json = lines.to_json(lines.stripped(line, lattice.spans))
    stripped = lines.from_json(stripped_json)
    optics, table = measure(stripped, particle, cavities)
    if settings.tunes and not np.allclose(optics.tunes, settings.tunes, rtol=0, atol=1e-4):
        raise InputError(
            f"= {list(settings.tunes)} is too far from the lattice's own: the match ended at "
            f"[{optics.tunes[0]:.4f}, {optics.tunes[1]:.4f}].",
            key="tunes",
        )
    cavities = phased(cavities, optics.slip_factor)
    checks = pipe_checks(stripped, table, lattice.spans) if settings.aperture else ()
    if checks:
        # The optics inside the quadrupoles will be asked for, and one twiss gives them all.
        stripped.discard_tracker()
        stripped.cut_at_s(list(checks))
        table = optics_table(stripped)[0]
    content = repr((particle, cavities, checks, settings.aperture, pipe_radius, stripped_json))
    return LatticeRing(
        name=lattice.name,
        particle=particle,
        optics=optics,
        fingerprint=hashlib.sha256(content.encode()).hexdigest(),
        pipe_radius=settings.aperture or pipe_radius,
        aperture=settings.aperture,
        bend_model=bend_model,
        knobs=tuple(knobs.items()),
        spans=lattice.spans,
        warnings=(*warnings, *resonance_warnings(optics.tunes)),
        full_json=lines.to_json(lines.content_of(line)),
        stripped_json=stripped_json,
        source_deck=lattice.deck and lattice.deck.with_variables(knobs),
        cavities=cavities,
        pipe_checks=checks,
        table=table,
    )


def _disagreement(line: xt.Line, lattice: _Lattice) -> list[str]:
    """A warning if the import changed the tunes: the sign of an attribute that Xsuite ignores."""
    if lattice.madx_tunes is None:
        return []
    gap = np.abs(wrapped(linear_motion(line).fractional_tunes - lattice.madx_tunes)).max()
    if gap <= CODE_AGREEMENT:
        return []
    return [
        f"Xsuite's tunes differ from MAD-X's by {gap:.2g}: the codes read some element of this "
        "deck differently. The optics given are Xsuite's."
    ]
