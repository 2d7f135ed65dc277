import os

import pytest

# The product promises to run without a C compiler, so no test may use one.
os.environ["XSUITE_CFFI_FORBID_COMPILE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# The tests already run one process a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """The workers of one run share it, so that each ring is built once."""
    own = tmp_path_factory.getbasetemp()
    os.environ["STRIPLINE_CACHE"] = str(
        (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    )


@pytest.fixture(scope="session")
def examples(pytestconfig):
    return pytestconfig.rootpath / "examples"


@pytest.fixture(scope="session")
def example(examples):
    from tracking import load_study

    return load_study(examples / "iota_echo.toml")


@pytest.fixture(scope="session")
def hard_kicked(example):
    """The working point of the reference values. About 6% of its beam would touch the pipe."""
    values = {"dipole.voltage": "3 kV", "quadrupole.voltage": "100 V"}
    return example.with_values(values | {"simulation.particles": 2048})


@pytest.fixture(scope="session")
def smooth(examples):
    from tracking import load_study

    return load_study(examples / "smooth_echo.toml")


@pytest.fixture
def stripline(tmp_path, monkeypatch):
    """Runs the command line in this process, from an empty folder."""
    from typer.testing import CliRunner

    from tracking.cli import app

    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
