import numpy as np
import pytest

from tracking import run_echo
from tracking.jobs.fit.run import fit_records
from tracking.measurements.records import Record
from tracking.runtime.threads import serial_algebra


@pytest.fixture(scope="session")
def study(smooth):
    """A short echo, so that fits are quick."""
    values = {"ring.tunes": [5.29, 5.41], "ring.detuning": 1500, "echo.delay": 100}
    values |= {"dipole.kick_sigma": 2, "quadrupole.q": 0.06, "simulation.engine": "theory"}
    return smooth.with_values(values)


@pytest.fixture(scope="session")
def runs(study):
    """The results of a machine that differs from the study by `values`, one for each delay."""

    def run(values=None, delays=(100,)):
        machine = study.with_values(values or {})
        return [run_echo(machine.with_values({"echo.delay": delay})) for delay in delays]

    return run


@pytest.fixture(scope="session")
def measured():
    """Results as a monitor with noise and an orbit offset records them."""

    def measure(results, noise, seed=0):
        random = np.random.default_rng(seed)
        return [
            Record(
                f"shot {index}",
                np.arange(result.envelope.size),
                result.signal.centroid[0] + random.normal(1e-3, noise, result.envelope.size),
                delay=result.study.echo.delay,
            )
            for index, result in enumerate(results)
        ]

    return measure


@pytest.fixture(scope="session")
def fit_of():
    """The fit of records, one or a list of them for each shot, with no tracked run by default."""

    def fit(study, shots, **options):
        listed = [[each] if isinstance(each, Record) else each for each in shots]
        with serial_algebra():
            return fit_records(study, listed, **options)

    return fit
