"""Files of particles, as their own codes write them."""

import json

import h5py
import numpy as np
import pytest
import xobjects as xo
import xtrack as xt
from beamphysics import ParticleGroup
from scipy.constants import c, e

from kickers import InputError, proton
from kickers.errors import PhysicsWarning
from tracking.measurements import particles_saved
from tracking.measurements.particles import read_particles
from tracking.study.tables import MAX_PARTICLES

PROTON = proton(2.5e6)
P0C, MASS = PROTON.momentum, PROTON.mass
NAMES = ("x", "px", "y", "py", "zeta", "delta")
ROWS = np.random.default_rng(1).normal(size=(6, 8)) * np.c_[[2e-3, 2e-2, 1e-3, 1e-2, 0.5, 1e-2]]
X, PX, Y, PY, ZETA, DELTA = ROWS
PZ = np.sqrt((1 + DELTA) ** 2 - PX**2 - PY**2)
PTAU = (np.hypot(P0C * (1 + DELTA), MASS) - PROTON.energy) / P0C
LAG = -ZETA / PROTON.speed
WEIGHTS = np.arange(1.0, 9)


def same(rows):
    return pytest.approx(rows, rel=1e-8, abs=1e-12)


def read(path):
    return read_particles(path, PROTON)


def refusal(path):
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


def beam(**more):
    return xt.Particles(**dict(zip(NAMES, ROWS, strict=True), p0c=P0C, mass0=MASS) | more)


def saved(folder, content):
    (folder / "beam.json").write_text(json.dumps(content, cls=xo.JEncoder))
    return folder / "beam.json"


def table(folder, columns, head=None):
    path = folder / "beam.txt"
    head, mark = (head, " ") if head else (",".join(columns), ",")
    np.savetxt(path, np.transpose([*columns.values()]), "%.17g", mark, header=head, comments="")
    return path


def test_no_file_holds_more_than_a_study_may_track():
    assert particles_saved.MAX_FILE_PARTICLES <= MAX_PARTICLES


@pytest.mark.parametrize("compact", [False, True])
def test_xsuite_is_read_however_it_was_saved(tmp_path, compact):
    particles = beam(_capacity=12)
    particles.to_json(tmp_path / "own.json", compact=compact)
    content = particles.to_dict(compact=compact)
    xt.json.dump({"turn": 0, "beam": content}, tmp_path / "packed.json.gz")
    for path in (tmp_path / "own.json", tmp_path / "packed.json.gz", saved(tmp_path, content)):
        rows, weights = read(path)
        assert np.array_equal(rows, ROWS)
        assert weights is None


def test_lost_particles_are_left_out_with_their_weights(tmp_path):
    content = beam(weight=WEIGHTS).to_dict()
    content["state"][2], content["x"][2], content["at_element"][2] = 0, np.nan, 5
    with pytest.warns(PhysicsWarning, match="1 of 8 particles are lost"):
        rows, weights = read(saved(tmp_path, content))
    assert np.array_equal(rows, np.delete(ROWS, 2, axis=1))
    assert list(weights) == [1, 2, 4, 5, 6, 7, 8]


def test_another_reference_momentum_is_converted_as_xsuite_does(tmp_path):
    particles = beam(p0c=1.02 * P0C)
    with pytest.warns(PhysicsWarning, match="keep their momenta"):
        rows, _ = read(saved(tmp_path, particles.to_dict()))
    particles.update_p0c_and_energy_deviations(P0C, update_pxpy=True)
    assert rows == same(np.array([getattr(particles, name) for name in NAMES]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mass0": 511e3}, '"mass0" is 511000'),
        ({"q0": -1}, '"q0" is -1'),
        ({"chi": [1] * 7 + [0.5]}, '"chi" is 0.5'),
        ({"p0c": 1e9}, "p0c = 1000 MeV"),
        ({"p0c": np.nan}, "p0c = nan"),
        ({"at_element": 3}, '"at_element" is 3'),
        ({"s": 1.5}, '"s" is 1.5'),
        ({"state": 0}, "no live particles"),
        ({"px": [0, 0, np.nan] + [0] * 5}, 'particle 2: "px" gives no finite number'),
        ({"y": [0, "1 mm"] + [0] * 6}, 'particle 1: "y" is "1 mm"'),
        ({"x": 1e3 * X}, 'particle 0: "x" gives x = 0.69'),
        ({"py": [0, 0]}, '"py" has 2 values'),
        ({"weight": WEIGHTS - 2}, 'particle 0: "weight" gives weight = -1'),
    ],
)
def test_a_bad_field_of_xsuite_is_named(tmp_path, change, words):
    assert words in refusal(saved(tmp_path, beam().to_dict() | change))


def test_other_json_is_refused(tmp_path):
    line = xt.Line(elements={"x": xt.Drift(length=1)}, particle_ref=xt.Particles(p0c=P0C))
    assert "holds a line" in refusal(saved(tmp_path, line.to_dict()))
    two = dict.fromkeys(("b1", "b2"), beam().to_dict())
    assert "several beams: b1, b2" in refusal(saved(tmp_path, two))
    assert 'no field "px"' in refusal(saved(tmp_path, {"x": [0]}))
    (tmp_path / "cut.json").write_text('{"x": [0,\n1,')
    assert "line 2" in refusal(tmp_path / "cut.json")


@pytest.mark.parametrize(
    "columns",
    [
        {"x [mm]": 1e3 * X, "px": PX, "y_m": Y, "py": PY, "zeta (m)": ZETA, "delta": DELTA},
        {"x/m": X, "x' [mrad]": 1e3 * PX / PZ, "y/m": Y, "yp_mrad": 1e3 * PY / PZ}
        | {"t [ns]": 1e9 * LAG, "dp/p [%]": 100 * DELTA},
        {"X [m]": X, "PX [MeV/c]": PX * P0C / 1e6, "Y [m]": Y, "Y′ [rad]": PY / PZ}
        | {"z [cm]": 100 * ZETA, "δ": DELTA},
    ],
)
def test_a_table_gives_canonical_coordinates(tmp_path, columns):
    rows, weights = read(table(tmp_path, columns | {"weight": WEIGHTS}))
    assert rows == same(ROWS)
    assert list(weights) == list(WEIGHTS)


def test_units_may_have_a_row_of_their_own(tmp_path):
    columns = dict(enumerate(1e3 * ROWS[:4]))
    rows, _ = read(table(tmp_path, columns, "x px y py\nmm mrad mm mrad"))
    assert rows == same(np.vstack([ROWS[:4], np.zeros((2, 8))]))


def test_the_table_that_madx_writes_after_a_drift_meets_the_formula(tmp_path):
    from cpymad.madx import Madx

    with Madx(stdout=False, cwd=tmp_path) as madx:
        madx.input(f"beam, particle=proton, pc={P0C / 1e9}; one: sequence, l=10; endsequence;")
        madx.input("use, sequence=one; track, onepass, onetable;")
        for x, px, y, py, t, pt in zip(*ROWS[:4], -c * LAG, PTAU, strict=True):
            madx.command.start(x=x, px=px, y=y, py=py, t=t, pt=pt)
        madx.input("run, turns=1, maxaper={9, 9, 9, 9, 999, 9}; endtrack;")
        madx.input("write, table=trackone, file=all.tfs;")
    assert '"TURN", changes' in refusal(tmp_path / "all.tfs")
    lines = (tmp_path / "all.tfs").read_text().splitlines()
    head = [line for line in lines if line[0] in "@*$"]
    (tmp_path / "end.tfs").write_text("\n".join(head + lines[-8:]))
    speed = (1 + DELTA) / np.hypot(P0C * (1 + DELTA), MASS) * PROTON.energy
    zeta = ZETA + 10 - 10 * (1 + DELTA) / PZ / speed
    wanted = np.array([X + 10 * PX / PZ, PX, Y + 10 * PY / PZ, PY, zeta, DELTA])
    assert read(tmp_path / "end.tfs")[0] == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize(
    ("head", "row", "words"),
    [
        ("x [mm],px,y [mm],py,delta", "1,0,nan,0,0", 'line 3: "y [mm]" gives no finite'),
        ("x [mm],xp [rad],y [mm],yp [rad],delta", "1,,1,0,0", 'line 3: "xp [rad]" gives no'),
        ("x [mm],px,y [mm],py,delta", "1,oops,1,0,0", 'line 3: "oops" is not a number'),
        ("x [mm],px,y [mm],py,delta", "1,2.5,1,0,0", 'line 3: "px" gives px = 2.5'),
        ("x,px,y [mm],py,delta", "0,0,0,0,0", '"x", has no unit'),
        ("x [mm],x',y [mm],y',delta", "0,0,0,0,0", '"x\'", has no unit'),
        ("x [mm],px,y [mm],py,t [m]", "0,0,0,0,0", 'has the unit "m"'),
        ("x [mm],px,y [mm],py,pt", "0,0,0,0,0", 'sign of "pt"'),
        ("x [mm],px,y [mm],q,delta", "0,0,0,0,0", "no column py or yp"),
        ("x [mm],px,y [mm],py,x'", "0,0,0,0,0", "claim the same role"),
    ],
)
def test_a_bad_table_gets_its_line_or_its_column(tmp_path, head, row, words):
    (tmp_path / "beam.csv").write_text(f"{head}\n1,0,1,0,0\n{row}\n2,0,1,0,0\n")
    assert words in refusal(tmp_path / "beam.csv")


def test_a_coordinate_without_numbers_is_not_taken_for_absent(tmp_path):
    columns = {"x [m]": X, "px": PX, "y [m]": Y, "py": PY, "delta": np.nan * X}
    assert 'line 2: "delta"' in refusal(table(tmp_path, columns))


def test_a_column_that_is_not_read_is_named(tmp_path):
    columns = {"x [m]": X, "px": PX, "y [m]": Y, "py": PY, "dE [MeV]": DELTA}
    with pytest.warns(PhysicsWarning, match="not read: dE"):
        read(table(tmp_path, columns))


def group(**more):
    data = dict(x=X, y=Y, z=0 * X, px=PX * P0C, py=PY * P0C, pz=PZ * P0C, t=LAG, weight=WEIGHTS)
    return ParticleGroup(data=data | {"status": np.ones(8, int), "species": "proton"} | more)


def test_beamphysics_counts_time_from_its_reference(tmp_path):
    path = tmp_path / "beam.h5"
    group(status=np.array([1] * 7 + [3])).write(path, t_offset=2e-6)
    with pytest.warns(PhysicsWarning, match="1 of 8"):
        rows, weights = read(path)
    assert rows == same(ROWS[:, :7])
    assert list(weights) == list(WEIGHTS[:7])
    group(t=LAG + 2e-6).write(path)
    with pytest.warns(PhysicsWarning, match="counted from its mean"):
        assert read(path)[0][4] == same(ZETA - np.average(ZETA, weights=WEIGHTS))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"species": "electron"}, 'the mass of "electron"'),
        ({"pz": -PZ * P0C}, 'particle 0: "momentum/z" is not positive'),
        ({"pz": 3 * PZ * P0C}, '"momentum" is 2.0'),
        ({"y": np.r_[Y[:7], np.nan]}, 'particle 7: "position/y" gives no finite'),
    ],
)
def test_a_bad_record_of_openpmd_is_named(tmp_path, change, words):
    group(**change).write(tmp_path / "beam.h5")
    assert words in refusal(tmp_path / "beam.h5")


def series(folder, records, iterations=(1,), **attributes):
    """A file of openPMD 1.1. A bare number is a constant component."""
    powers = {"position": [1, 0, 0, 0, 0, 0, 0], "momentum": [1, 1, -1, 0, 0, 0, 0]}
    root = {"openPMD": "1.1.0", "basePath": "/data/%T/", "particlesPath": "particles/"}
    with h5py.File(folder / "series.h5", "w") as file:
        file.attrs.update({name: np.bytes_(text) for name, text in root.items()})
        for iteration in iterations:
            species = file.create_group(f"data/{iteration}/particles/beam")
            species.attrs.update(attributes)
            for name, values in records.items():
                if np.ndim(values):
                    species[name] = values * 1e3
                    species[name].attrs["unitSI"] = 1e-3
                else:
                    species.create_group(name).attrs.update(value=values, shape=[8], unitSI=1.0)
            for name in powers:
                species[name].attrs["unitDimension"] = powers[name]
    return folder / "series.h5"


def snapshot():
    """Where the particles are when the reference passes z = 7 m, flying straight."""
    flight = -LAG * c * P0C / np.hypot(P0C * (1 + DELTA), MASS)
    records = {"mass": MASS * e / c**2, "charge": e, "positionOffset/z": 7.0}
    for axis, place, momentum in zip("xyz", (X, Y, 0), (PX, PY, PZ), strict=True):
        records[f"position/{axis}"] = place + momentum * flight
        records[f"momentum/{axis}"] = momentum * P0C * e / c
    return records


def test_a_snapshot_drifts_to_one_plane(tmp_path):
    records = snapshot()
    with pytest.warns(PhysicsWarning, match="drift straight"):
        rows, _ = read(series(tmp_path, records))
    line = xt.Line(elements=[xt.DriftExact(length=records["position/z"].mean())])
    line.build_tracker()
    line.track(particles := beam())
    particles.zeta -= line.get_length()
    assert rows == same(np.array([getattr(particles, name) for name in NAMES]))


def test_impactx_has_the_other_signs_and_offsets_on_the_floor(tmp_path):
    records = {"position/x": X, "position/y": Y, "position/t": c * LAG, "positionOffset/x": 3.0}
    records |= {"momentum/x": PX, "momentum/y": PY, "momentum/t": -PTAU, "weighting": 6e7}
    reference = dict(mass_ref=MASS * e / c**2, charge_ref=e, beta_gamma_ref=P0C / MASS)
    with pytest.warns(PhysicsWarning, match="last is read: /data/10/"):
        rows, weights = read(series(tmp_path, records, (9, 10), **reference))
    assert rows == same(ROWS)
    assert weights is None


def test_openpmd_that_is_not_certain_is_refused(tmp_path):
    def changed(change):
        with h5py.File(path := series(tmp_path, snapshot()), "a") as file:
            change(file["data/1/particles/beam"])
        return refusal(path)

    assert "unitDimension" in changed(lambda beam: beam["momentum"].attrs.clear())
    assert "Synergia" in changed(lambda beam: beam.move("momentum", "moments"))
    assert '"position/y"' in changed(lambda beam: beam.pop("position/y"))
    assert "species: beam, ions" in changed(lambda beam: beam.parent.create_group("ions"))
    assert "past the limit" in changed(lambda beam: beam["mass"].attrs.update(shape=[10**12]))
    assert "without the attribute" in changed(lambda beam: beam.file.attrs.clear())
    (tmp_path / "cut.h5").write_bytes((tmp_path / "series.h5").read_bytes()[:900])
    assert "cannot be read as openPMD" in refusal(tmp_path / "cut.h5")
