"""The files that a plan leaves: the new study, its report, and a study for each shot."""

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


def shot_files(path: Path, shots: int) -> list[Path]:
    """Their numbers have one length, so that they sort in their order."""
    numbers = (str(number).zfill(len(str(shots))) for number in range(1, shots + 1))
    return [path.parent / f"{path.stem}_shot{number}.toml" for number in numbers]


def save_plan(plan: PlanResult, path: Path, overwrite: bool) -> None:
    study, report = (file.name for file in plan_files(path))
    shots = plan.shots
    studies = {study: plan.study} | {
        file.name: shot for file, shot in zip(shot_files(path, len(shots)), shots, strict=True)
    }
    with staged(path.parent, (*studies, report), overwrite) as scratch:
        for name, each in studies.items():
            write_text(scratch / name, each.to_toml(path.absolute().parent))
        plan_report(plan).write(scratch / report)
