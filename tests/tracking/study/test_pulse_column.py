import pytest

from kickers.errors import InputError
from tracking.experiment.kicks import pulse_of
from tracking.study.study import parse_study


@pytest.fixture
def study_with(tmp_path):
    (tmp_path / "pulse.csv").write_text("t (ns),U,3,U\n0,0,0,0\n1,1,1,1\n2,0.2,0.3,0.4\n3,0,0,0\n")
    text = '[dipole.pulse]\nfile = "pulse.csv"\ncolumn = {}\n'
    return lambda column: parse_study(text.format(column), tmp_path / "study.toml")


@pytest.mark.parametrize(("column", "level"), [("2", 0.2), ('"3"', 0.3), ("4", 0.4), ("4.0", 0.4)])
def test_a_column_is_a_place_or_a_name_also_once_the_study_is_saved(study_with, column, level):
    study = study_with(column)
    for copy in (study, parse_study(study.resolved().to_toml())):
        assert copy.dipole.pulse.column == study.dipole.pulse.column
        assert pulse_of(copy, "dipole").values[2] == level


@pytest.mark.parametrize("column", ["0", "-1", "2.5", "true", "[2]", '""', "nan", "inf", "5"])
def test_a_column_that_is_neither_is_refused(study_with, column):
    with pytest.raises(InputError, match=r"study\.toml: dipole\.pulse\.column = "):
        pulse_of(study_with(column), "dipole")
