"""The files that a design leaves: the complete study, its report, and a drawing of each kicker."""

from pathlib import Path

from lattices.files.atomic import write_text
from lattices.placement import ROLES
from tracking.jobs.design.dxf import dxf_text
from tracking.jobs.design.findings import DesignResult
from tracking.jobs.design.report import design_report
from tracking.jobs.plan.files import plan_files
from tracking.output.folder import staged


def design_files(path: Path) -> tuple[Path, ...]:
    return *plan_files(path), *(path.parent / f"{path.stem}_{role}.dxf" for role in ROLES)


def save_design(design: DesignResult, path: Path, overwrite: bool) -> None:
    study, report, *drawings = names = [file.name for file in design_files(path)]
    with staged(path.parent, names, overwrite) as scratch:
        write_text(scratch / study, design.study.to_toml(path.absolute().parent))
        design_report(design).write(scratch / report)
        for name, kicker in zip(drawings, design.kickers.values(), strict=True):
            write_text(scratch / name, dxf_text(kicker))
