import json

import pytest
import xtrack as xt

from tests.lattices.samples import LINE
from tracking.jobs.ring.picture import ring_figure
from tracking.jobs.ring.run import describe_ring
from tracking.study.study import load_study

BEAM = '[beam]\nparticle = "proton"\nkinetic_energy = "2.5 MeV"\n'
PLATES = 'pipe_radius = "25 mm"\nplate_radius = "20 mm"\nhalf_angle = "30 deg"\nlength = "0.2 m"'
KICKERS = f"[dipole]\n{PLATES}\nvoltage = 1000\nat = 0.7\n[quadrupole]\n{PLATES}\nvoltage = 100\n"
SMOOTH = '[ring]\nlattice = "smooth"\ncircumference = 40\nbeta = [1, 2]\ntunes = [0.3, 0.41]\n'


@pytest.fixture(autouse=True)
def _studies(tmp_path):
    (tmp_path / "my ring.madx").write_text(LINE)
    (tmp_path / "own.toml").write_text(f'{BEAM}[ring]\nfiles = ["my ring.madx"]\n{KICKERS}')
    (tmp_path / "bare.toml").write_text(BEAM + SMOOTH)
    (tmp_path / "smooth.toml").write_text(f"{BEAM}{SMOOTH}{KICKERS}[echo]\ndelay = 9\n")


def test_ring_needs_only_a_particle_and_a_ring(stripline):
    answer = json.loads(stripline("ring", "bare.toml", "--json").stdout)
    assert (answer["tunes"], answer["chromaticity"], answer["detuning"]) == ([0.3, 0.41], [0, 0], 0)
    assert (answer["kickers"], answer["warnings"]) == ({}, [])


def test_ring_says_which_slot_it_chose_and_draws_it(stripline, tmp_path):
    result = stripline("ring", "own.toml", "--plot", "ring.png")
    assert "at s = 0.7000 m  " in result.stdout
    assert result.stdout.count("(the best free slot)") == 1
    assert (tmp_path / "ring.png").read_bytes().startswith(b"\x89PNG")
    assert stripline("ring", "own.toml", "--plot", "ring.png").exit_code == 2


def test_the_picture_shows_the_optics_and_marks_the_kickers(tmp_path):
    summary = describe_ring(load_study(tmp_path / "own.toml"))
    beta_x, _, *marks = ring_figure(summary.ring, summary.kickers).axes[1].lines
    assert beta_x.get_ydata()[0] == pytest.approx(summary.beta_at(0)[0])
    assert [mark.get_xdata()[0] for mark in marks] == [k.at for k in summary.kickers.values()]


def test_a_kicker_that_overlaps_still_gets_the_list_of_slots(stripline):
    answer = json.loads(stripline("ring", "own.toml", "--set", "dipole.at=1.5", "--json").stdout)
    assert len(answer["slots"]) == 16
    assert (answer["slots"][0]["start"], answer["slots"][0]["end"]) == pytest.approx((0.3, 1.15))
    assert "dipole.at = 1.5 m" in answer["warnings"][0]


def test_export_times_the_kickers_as_the_study_says(stripline, tmp_path):
    result = stripline("export", "own.toml", "--to", "MADX", "-o", "a", "--set", "echo.delay=9")
    assert result.exit_code == 0
    assert (
        "quadrupole_kicker.gate := (1.0) * floor(1 / (1 + abs(quadrupole_kicker.turn - 10)))"
        in ((tmp_path / "a").read_text())
    )
    assert stripline("export", "smooth.toml", "--to", "xsuite", "-o", "a.json").exit_code == 0
    line = xt.load("a.json")
    particles = line.build_particles(x=0, mode="set")
    line.track(particles)
    assert particles.x[0] > 1e-3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--to madx -o a.madx", 'ring.lattice = "smooth"'),
        ("--to madx -o a.madx --set dipole.max_order=25", "dipole.max_order"),
        ("--to xsuite -o a.txt", "must end in .json"),
        ("--to madx -o bare.toml", "exists already"),
        ("--to madx -o smooth.toml --force", "is an input"),
    ],
)
def test_export_refuses_with_status_2_and_writes_nothing(stripline, tmp_path, words, cause):
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    result = stripline("export", "smooth.toml", *words.split())
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
