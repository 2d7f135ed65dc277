"""The manual against the code: every snippet runs, and the reference misses nothing."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from tracking import Study
from tracking.cli import app
from tracking.study.messages import known_keys, table_type
from tracking.study.study import parse_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("fit.md", "planning.md", "space-charge.md", "tutorial.md")
BLOCKS = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.thorough] * (page.name in SLOW_PAGES))
        for page in PAGES
        if re.search("```(python|bash|toml)", page.read_text(encoding="utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_every_snippet_runs(page, stripline, examples, tmp_path):
    shutil.copytree(examples, tmp_path / "examples")
    namespace = {}
    for language, code in BLOCKS.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "toml":
            parse_study(code)
        elif language == "bash":
            for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
                words = shlex.split(line, comments=True)
                if words and Path(words[0]).name == "stripline":
                    done = stripline(*words[1:])
                    assert done.exit_code == 0, f"{line}\n{done.stderr}"
    if page.name == "tutorial.md":
        fitted = json.loads((tmp_path / "fitted" / "fit.json").read_text(encoding="utf-8"))
        for key, truth in {"detuning": 150, "emittance": 4.3e-6, "diffusion": 3e-15}.items():
            assert abs(fitted[key]["value"] - truth) < 3 * fitted[key]["error"] < truth, key
            real = getattr(namespace["fit"], key)
            assert abs(real.value - truth) < 3 * real.error < 1.5 * truth, key


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = BLOCKS.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert all(f"(docs/{page.name})" in readme for page in PAGES[1:])


def test_the_reference_has_exactly_the_keys_of_a_study():
    documented = set()
    for heading, body in re.findall(r"^## (`\[.*)\n((?:(?!^## ).*\n)*)", text_of("study.md"), re.M):
        names = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", body, re.M)))
        documented |= {
            f"{table}.{name}" for table in re.findall(r"\[([\w.]+)\]", heading) for name in names
        }
    tables = {name for name in Study.model_fields if table_type(Study, name)}
    keys = set(known_keys(Study)) - tables - {"format"}
    # The two kickers share one table in the reference, though each has its own strength.
    assert documented - {"dipole.q", "quadrupole.kick_sigma"} == keys


def test_the_reference_has_exactly_the_commands_and_their_flags():
    shared = {"--set", "--json", "--force"}
    sections = dict(re.findall(r"^## `(\w+).*\n((?:(?!^## ).*\n)*)", text_of("commands.md"), re.M))
    commands = typer.main.get_command(app).commands
    assert list(sections) == list(commands)
    for name, command in commands.items():
        flags = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
        assert set(re.findall(r"--[a-z][\w-]*", sections[name])) - shared == flags - shared, name


def test_the_harmonics_example_draws_its_picture(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(examples / "compare_harmonics.py"))
    heights = [float(height) for height in re.findall(r": (\S+) ±", capsys.readouterr().out)]
    assert heights == pytest.approx([0.25] * 3, abs=0.01)
    assert (tmp_path / "harmonics.png").stat().st_size > 20_000


@pytest.mark.thorough
def test_after_pulses_on_the_turns_halve_the_echo(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(examples / "after_pulse.py"))
    printed = capsys.readouterr().out
    strays, echoes = (
        list(map(float, re.findall(words, printed))) for words in (r"(\S+)%", r"echo of (\S+)")
    )
    assert strays == pytest.approx([0, -0.5, -66.7], abs=0.1)
    assert echoes == pytest.approx([1.29, 1.29, 0.57], abs=0.06)
    assert (tmp_path / "after_pulse.png").stat().st_size > 20_000


def test_the_example_of_an_own_line_finds_the_tune_that_it_set(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(examples / "own_line.py"))
    assert found["line"].twiss4d().qx == pytest.approx(1.69, abs=1e-7)
    assert found["found"] == pytest.approx(0.69, abs=5e-4)
    assert (tmp_path / "chirp.png").stat().st_size > 20_000


def test_the_python_page_is_what_the_docstrings_give():
    made = runpy.run_path(str(ROOT / "docs" / "tools" / "python_page.py"))["page"]()
    assert text_of("python.md") == made, "run python docs/tools/python_page.py"
