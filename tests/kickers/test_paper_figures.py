import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

SCRIPT = Path(__file__).parents[2] / "examples" / "paper_figures.py"


@pytest.mark.thorough
def test_the_script_draws_all_eight_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(tmp_path), "--coarse"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    pictures = [imread(path) for path in tmp_path.iterdir()]
    assert len(pictures) == 8
    # Axes and labels are grey; only curves have colour.
    assert all(
        (abs(picture[..., 0] - picture[..., 2]) > 0.3).mean() > 0.003 for picture in pictures
    )
