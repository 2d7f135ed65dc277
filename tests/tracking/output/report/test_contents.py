"""What the reports say, and how they cope with what a result lacks."""

import html
import re
import warnings

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tests.lattices.samples import LINE
from tracking import load_result, run_echo, run_scan
from tracking.jobs.echo.phase_space import phase_space_figure
from tracking.jobs.echo.report import echo_report, run_sections
from tracking.jobs.echo.result_file import write_result
from tracking.jobs.plan.files import plan_files
from tracking.jobs.scan.report import scan_report
from tracking.output.report.page import Gallery, Report, ReportTable
from tracking.study.study import parse_study


def words(page):
    body = page.partition("<main>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def rows(section):
    tables = [block for block in section.blocks if isinstance(block, ReportTable)]
    return {label: cells for table in tables for label, *cells in table.rows}


def test_the_example_reports_its_figures_and_its_warning_without_a_new_one(example_run):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = echo_report(example_run).html()
    text = words(page)
    assert text.startswith(
        f"stripline echo · iota_echo.toml Echo of {example_run.echo.amplitude:.3f}"
    )
    for figures in ("kick of 2.69 σ", "q = −0.0743", "5.429 mrad −0.02532 /m", "5.2900, 5.4100"):
        assert figures in text
    assert all(warning in text for warning in example_run.warnings)
    study = html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])
    assert parse_study(study) == example_run.study


def test_a_run_without_phase_space_says_why(small):
    assert "kept no phase space" in words(echo_report(run_echo(small)).html())
    theory = run_echo(small.with_values({"simulation.engine": "theory"}), snapshots=True)
    text = words(echo_report(theory).html())
    assert "The theory follows no particles" in text
    assert "sampling error 0" not in text


def test_a_current_brings_its_estimate(small):
    values = {"beam.current": "1 nA", "simulation.engine": "theory"}
    (table,) = echo_report(run_echo(small.with_values(values))).details
    assert "space charge lowers the tune" in dict(table.rows)["at 1 nA"]


def test_phase_space_shows_the_kick_and_the_echo_at_their_sizes(small_run):
    panels = phase_space_figure(small_run, 8).axes
    assert [panel.get_title("left") for panel in panels] == [
        "Turn 1: after the dipole kick",
        "Turn 200: at the quadrupole kick",
        "Turn 300: halfway to 2τ",
        "Turn 400: the echo",
    ]
    centroids = [np.hypot(*panel.lines[1].get_xydata()[1]) for panel in panels]
    assert centroids == pytest.approx(3 * small_run.envelope[[1, 200, 300, 400]], abs=0.02)


def test_a_beam_that_is_mostly_lost_has_a_report(small):
    with pytest.warns(PhysicsWarning):
        run = run_echo(small.with_values({"dipole.kick_sigma": 19}), snapshots=True)
    assert 0.5 < run.lost < 1
    assert f"lost {100 * run.lost:.3g}% of the beam" in words(echo_report(run).html())


def test_a_result_outlives_its_deck(small, tmp_path):
    deck = tmp_path / "<b>ring.madx"
    deck.write_text(LINE.replace("k3 = 0", "k3 = 30"))
    ring = dict.fromkeys(f"ring.{key}" for key in small.ring.model_dump(exclude_none=True))
    values = {"ring.files": [str(deck)], "simulation.engine": "theory"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PhysicsWarning)
        run = run_echo(small.with_values(ring).with_values(values))
    write_result(run, tmp_path / "result.nc")
    _, kickers, optics = run_sections(run)
    assert "24 m" in rows(optics)["ring"][0]

    deck.write_text(LINE.replace("kf = 0.2", "kf = 0.21"))
    *_, changed = run_sections(load_result(tmp_path))
    assert changed.blocks == ["The optics are not shown: the ring has changed since this run."]

    deck.unlink()
    opened = load_result(tmp_path)
    opened.save(tmp_path / "again")
    text = words((tmp_path / "again" / "report.html").read_text(encoding="utf-8"))
    assert re.search(r"The optics cannot be shown\. \S*<b>ring\.madx", text)
    assert rows(run_sections(opened)[1]) == rows(kickers)


def test_a_scan_shows_the_kickers_of_its_best_point(small):
    scan = run_scan(small, {"quadrupole.voltage": [-300, -900, -600]})
    report = scan_report(scan)
    assert rows(report.sections[0])["voltage"][1] == "−900 V"
    assert [row[0] for row in report.details[-1].rows] == ["-900 V", "-600 V", "-300 V"]


def test_a_scan_without_an_echo_shows_a_point_that_ran(small):
    with pytest.warns(PhysicsWarning, match="failed"):
        scan = run_scan(
            small.with_values({"quadrupole.q": 0}), {"dipole.plate_radius": "60 mm,45 mm"}
        )
    text = words(scan_report(scan).html())
    assert "No echo at any of the 2 points" in text
    assert "those at dipole.plate_radius = 45 mm" in text
    assert "The run failed" in text
    assert "highest echo" not in text


def test_a_name_that_is_not_unicode_can_be_written(small, tmp_path):
    Report("echo", "answer", Gallery([], ""), (), (), (), ["caf\udce9.madx"], small).write(
        tmp_path / "report.html"
    )
    assert "caf?.madx" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_leaves_an_earlier_page_alone(stripline, small, tmp_path):
    (tmp_path / "study.toml").write_text(small.to_toml(), encoding="utf-8")
    (tmp_path / "mine.html").write_text("mine")
    refused = stripline("plan", "study.toml", "-o", "mine.toml")
    assert refused.exit_code == 2
    assert "mine.html: exists already" in refused.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.html", "study.toml"]
    with pytest.raises(InputError, match="is the report's name"):
        plan_files(tmp_path / "plan.HTML")
