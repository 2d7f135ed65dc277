import pytest

from lattices import iota, load_ring
from lattices.madx.deck import beam_command
from lattices.madx.session import madx_session
from tests.lattices.samples import LINE, PROTON


@pytest.fixture(scope="session")
def tuned_iota():
    return iota(PROTON, tunes=(5.29, 5.41), detuning=150)


@pytest.fixture(scope="session")
def fodo_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fodo") / "fodo.madx"
    path.write_text(LINE)
    return path


@pytest.fixture(scope="session")
def fodo(fodo_file):
    return load_ring(fodo_file, PROTON, knobs={"voltage": 500})


@pytest.fixture
def load(tmp_path):
    def loaded(text, particle=PROTON, **settings):
        (tmp_path / "deck.madx").write_text(text)
        return load_ring(tmp_path / "deck.madx", particle, **settings)

    return loaded


@pytest.fixture
def session():
    with madx_session() as fresh:
        fresh.run(beam_command(PROTON))
        yield fresh
