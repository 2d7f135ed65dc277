import numpy as np
import pytest

from tracking.jobs.kicker.picture import kicker_figure
from tracking.jobs.kicker.run import describe_kickers
from tracking.study.example import example_study


def test_each_kicker_gets_a_row_that_shows_its_own_plates_and_harmonics():
    study = example_study().with_values({"dipole.roll": "90 deg", "dipole.offset": ["1 mm", 0]})
    figure = kicker_figure(describe_kickers(study).kickers)
    section, _, _, _, error, harmonics = figure.axes
    plate = section.lines[0].get_xydata()
    assert plate[len(plate) // 2] == pytest.approx([1, 20])
    heights = [bar.get_height() for bar in harmonics.patches]
    assert heights[:6] == pytest.approx([0, 1.1782927437, 0, 0, 0, 0.17753421738])
    curve, marker = (line.get_xydata() for line in error.lines[:2])
    assert np.interp(marker[0, 0], *curve.T) == pytest.approx(0.01, rel=0.01)
