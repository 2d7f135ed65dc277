import pytest


@pytest.fixture(scope="session")
def quick(smooth):
    """A study whose runs take milliseconds, in the calling process."""
    values = {"echo.delay": 200, "quadrupole.q": 0.1, "simulation.particles": 2048}
    return smooth.with_values(values | {"simulation.cores": 1})


@pytest.fixture
def quick_file(quick, tmp_path):
    path = tmp_path / "quick.toml"
    path.write_text(quick.to_toml(), encoding="utf-8")
    return path
