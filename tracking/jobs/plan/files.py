"""The files that a plan leaves: the new study, and its report beside it."""

from pathlib import Path

from kickers.errors import InputError
from lattices.files.atomic import write_text
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.report import plan_report
from tracking.output.folder import staged


def plan_files(path: Path) -> tuple[Path, Path]:
    """The study at `path`, and the report of the same stem."""
    if path.suffix.lower() == ".html":
        raise InputError("is the report's name. End the study's in .toml.", source=str(path))
    return path, path.parent / f"{path.stem}.html"


def save_plan(plan: PlanResult, path: Path, overwrite: bool) -> None:
    study, report = (file.name for file in plan_files(path))
    with staged(path.parent, (study, report), overwrite) as scratch:
        write_text(scratch / study, plan.study.to_toml(path.absolute().parent))
        plan_report(plan).write(scratch / report)
