"""Tracked intrabeam scattering, against xfields' growth rates and the theory's diffusion."""

import numpy as np
import pytest
from scipy.constants import elementary_charge

from lattices.xsuite.lines import quiet
from tracking import run_echo
from tracking.engines.choice import run_engine
from tracking.experiment.prepare import prepare
from tracking.runtime.progress import silent
from tracking.tracker.effects.scattering import ScatteringKicks

pytestmark = pytest.mark.filterwarnings("ignore:At .* Space charge is not in the tracked echo")
ALONE = {"simulation.space_charge": False, "simulation.scattering": True}


@pytest.mark.parametrize(("bunched", "current"), [(False, 0.15), (True, 0.015)])
@pytest.mark.thorough
def test_iotas_beam_grows_at_xfields_rates(example, monkeypatch, bunched, current):
    values = {"beam.bunched": bunched, "beam.current": current, "simulation.particles": 2**15}
    values |= {"dipole.voltage": 0, "quadrupole.voltage": 0, "echo.delay": 50, "echo.turns": 201}
    values |= {"beam.emittance_x": "0.5 um", "beam.emittance_y": "0.3 um"}
    experiment = prepare(example.with_values(ALONE | values | {"beam.momentum_spread": 4e-4}))
    optics, start, seen, kicks = (
        experiment.ring.optics,
        experiment.monitor,
        [],
        ScatteringKicks.kick,
    )

    def watched(self, turn, coordinates):
        delta = coordinates[5]
        betatron = coordinates[:4] - np.outer(start.dispersion, delta)
        squares = np.nanvar(np.linalg.solve(start.normalising, betatron), axis=1)
        seen.append([squares[:2].mean(), squares[2:].mean(), delta.std(), coordinates[4].std()])
        return kicks(self, turn, coordinates)

    monkeypatch.setattr(ScatteringKicks, "kick", watched)
    run_engine("compiled", experiment, silent)
    line = experiment.ring.line()
    with quiet():
        line.cut_at_s(np.arange(0.1, 39.9, 0.1))
        twiss = line.twiss4d()
    rates = [
        twiss.get_ibs_growth_rates(
            formalism="nagaitsev",
            total_beam_intensity=current
            * optics.revolution_time
            / elementary_charge
            / (4 if bunched else 1),
            gemitt_x=x,
            gemitt_y=y,
            sigma_delta=spread,
            bunch_length=length if bunched else optics.circumference / (2 * np.sqrt(np.pi)),
        ).as_tuple()
        for x, y, spread, length in seen[25::50]
    ]
    # They are the rates of amplitudes. A coasting beam keeps in δ what a bunch passes on to ζ.
    expected = 2 * np.mean(rates, axis=0) * 200 * optics.revolution_time
    x, y, spread, length = np.log(np.divide(seen[-1], seen[0]))
    assert [x, y, spread + length * bunched] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("engine", ["auto", "xsuite"])
def test_a_beam_in_equilibrium_loses_the_echo_that_its_diffusion_takes(smooth, engine):
    values = {"beam.momentum_spread": 1.83e-3, "dipole.kick_sigma": 0.7, "quadrupole.q": 0.06}
    values |= {"ring.detuning": 4000, "echo.delay": 100, "simulation.particles": 2**14}
    study = smooth.with_values(values)
    charged = {
        "beam.current": "0.5 A",
        "simulation.space_charge": False,
        "simulation.engine": engine,
    }
    result = run_echo(study.with_values(charged))
    assert result.collective.scattering_tracked
    theory = study.with_values({"simulation.engine": "theory"})
    clean, blurred = (
        run_echo(theory.with_values({"diffusion.d1": d1})).echo.amplitude
        for d1 in (0, result.collective.scattering_d1)
    )
    assert blurred < clean - 8 * result.echo.error
    assert result.echo.amplitude == pytest.approx(blurred, abs=3 * result.echo.error)
