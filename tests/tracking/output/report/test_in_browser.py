"""Each command's report, as saved, in a real Chromium."""

from dataclasses import replace

import pytest

from tracking import load_study, plan_echo, run_echo, run_scan
from tracking.jobs.fit.report import fit_report
from tracking.jobs.fit.run import fit_data
from tracking.output.report.page import Gallery, Report

MARKUP = "<img src=x onerror=document.title='run'>&amp;{{7*7}}$^$\"日本"
SHARED = ["Kickers", "Optics"]
SECTIONS = {
    "echo": ["Phase space", *SHARED, "Study"],
    "scan": [*SHARED, "Study"],
    "plan": ["Budget", "Signal", "Phase space", *SHARED, "Study"],
    "fit": ["With no model", *SHARED, "Study"],
}
# Four of the kickers in each, and a footprint for each run; only the example has a lattice to draw.
PICTURES = {"echo": 8, "scan": 5, "plan": 8, "fit": 5}


@pytest.fixture(scope="module")
def fit(small, tmp_path_factory):
    """Its study and its data have markup in their names, and a line that will not wrap."""
    folder = tmp_path_factory.mktemp("data")
    study_file, data = folder / f"{MARKUP}.toml", folder / f"{MARKUP}.csv"
    comment = f"# </pre></title><script>document.title='run'</script>{'x' * 300}\n"
    study_file.write_text(comment + small.to_toml(), encoding="utf-8")
    positions = run_echo(small.with_values({"simulation.engine": "theory"})).signal.centroid[0]
    data.write_text("\n".join(["x", *map(str, positions)]))
    return fit_data(load_study(study_file), data)


@pytest.fixture(scope="module")
def reports(example_run, small, fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    example_run.save(folder / "echo")
    run_scan(small, {"quadrupole.q": "0.05:0.2:4", "dipole.kick_sigma": "1:3:4"}, folder / "scan")
    limits = {"limits.kick_sigma": 3, "limits.shortest_delay": 200, "limits.delay": 200}
    plan_echo(small.with_values(limits)).save(folder / "planned.toml")
    fit.save(folder / "fit")
    paths = {command: folder / command / "report.html" for command in ("echo", "scan", "fit")}
    return paths | {"plan": folder / "planned.html"}


@pytest.fixture
def visit(browser):
    """Opens a file, and gives the page and all that went wrong as it loaded."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: faults.append(f"error: {error}"))

    def open_file(path):
        def note(request):
            if request.url != path.as_uri() and not request.url.startswith("data:"):
                faults.append(f"request: {request.url}")

        page.on("request", note)
        page.goto(path.as_uri())
        faults.extend(
            page.evaluate(
                """Promise.all([...document.images].map(image => image.decode().then(
                    () => [], () => [`picture: ${image.alt}`]))).then(lists => lists.flat())"""
            )
        )
        for width in (1400, 400):
            page.set_viewport_size({"width": width, "height": 800})
            if page.evaluate("document.documentElement.scrollWidth") > width:
                faults.append(f"scrolls: at {width} px")
        return page, faults

    yield open_file
    page.close()


@pytest.mark.parametrize("command", SECTIONS)
def test_a_report_opens_offline_and_whole(visit, reports, command):
    page, faults = visit(reports[command])
    assert faults == []
    assert page.locator("h2").all_inner_texts() == SECTIONS[command]
    assert page.locator("img").count() == PICTURES[command]
    assert page.locator("script").count() == 0
    for link in page.locator("a").all():
        assert page.locator(link.get_attribute("href")).count() == 1
    # The answer, its warnings and its picture are on a telephone's first screen.
    assert page.locator("h1").bounding_box()["y"] < 200
    assert page.locator(".caution").count() == (command == "echo")
    for part in (*page.locator(".caution").all(), page.locator("header img").first):
        box = part.bounding_box()
        assert box["y"] + box["height"] < 800
    assert reports[command].stat().st_size < 1_500_000


def test_the_browser_finds_each_kind_of_fault(visit, tmp_path):
    path = tmp_path / "faulty.html"
    path.write_text('<img src="gone.png"><p style="width: 900px">wide<script>broken()</script>')
    _, faults = visit(path)
    kinds = {fault.partition(":")[0] for fault in faults}
    assert kinds == {"console", "error", "request", "picture", "scrolls"}


def test_names_and_paths_stay_text(visit, fit, tmp_path):
    fit_report(replace(fit, warnings=(MARKUP,), notes=(MARKUP,))).write(tmp_path / "fit.html")
    page, faults = visit(tmp_path / "fit.html")
    assert faults == []
    assert page.locator("script, img[onerror]").count() == 0
    assert page.locator("pre").text_content() == fit.study.source.read_text(encoding="utf-8")
    for place in (".job", "header > p:last-child", "header table.columns", ".caution"):
        assert MARKUP in page.locator(place).text_content()


def test_the_headline_and_the_title_stay_text(visit, small, tmp_path):
    """A scan's answer names its values, which may be paths."""
    answer = f"</title>{MARKUP}"
    Report("scan", answer, Gallery([], ""), (), (), (), (), small).write(tmp_path / "scan.html")
    page, faults = visit(tmp_path / "scan.html")
    assert faults == []
    assert page.title() == page.locator("h1").text_content() == answer
