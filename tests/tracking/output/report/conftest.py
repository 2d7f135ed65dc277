import os
import shutil
import warnings

import pytest

from kickers.errors import PhysicsWarning
from tracking import run_echo

# Without these, Chromium calls its makers at every start.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def small(smooth):
    values = {"echo.delay": 200, "quadrupole.q": 0.1, "simulation.particles": 2048}
    return smooth.with_values(values | {"simulation.cores": 1})


@pytest.fixture(scope="session")
def small_run(small):
    return run_echo(small, snapshots=True)


@pytest.fixture(scope="session")
def example_run(hard_kicked):
    """It has a lattice to draw, and a warning of the pipe."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PhysicsWarning)
        return run_echo(hard_kicked.with_values({"simulation.engine": "fast"}), snapshots=True)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = f"The reports need a browser, and none of {', '.join(names)} is on PATH."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield chromium
        chromium.close()
