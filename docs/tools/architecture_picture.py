"""Draws docs/pictures/architecture.png from the layers that import-linter holds."""

import tomllib
from pathlib import Path

from matplotlib.patches import FancyBboxPatch

from tracking.pictures.style import GREY, new_figure, save_figure

ROOT = Path(__file__).parents[2]
ROOMS = {
    "cli": "the table of commands",
    "design": "the kickers for the best echo",
    "plan": "voltages and delay for the best echo",
    "scan": "the echo over a grid",
    "measure": "data alone",
    "fit": "diffusion from BPM data",
    "echo": "one run of the experiment",
    "kicker": "fields, matching",
    "ring": "optics, exports",
    "init": "the example study",
    "output": "folders, NetCDF, the report's page, the terminal",
    "pictures": "the figures' style, and shared drawings",
    "analysis": "from a signal to an echo, with its errors and warnings",
    "engines": "from an experiment to a signal",
    "experiment": "a study made concrete: beam, ring, timed kickers",
    "tracker": "particles through a line, with monitors and effects",
    "study": "the study file",
    "measurements": "users' data files",
    "runtime": "warnings, progress, caches, the host's faults",
    "lattices": "rings in Xsuite and MAD-X, and kickers placed in them",
    "kickers": "cross-sections, fields, impedances, kicks",
}
JOB, SHARED, PACKAGE = "#FBE3CF", "#D9EAF5", "#D7F0E7"
WIDTH, GAP = 8.0, 0.1


def rows() -> list[tuple[list[str], str]]:
    """From the top down: the rooms of a row, and its colour."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = {
        contract.get("containers", [""])[0]: [row.split(" | ") for row in contract["layers"]]
        for contract in project["tool"]["importlinter"]["contracts"]
        if "layers" in contract
    }
    found = [(["cli"], SHARED), *((row, JOB) for row in layers["tracking.jobs"])]
    found += [(row, SHARED) for row in layers["tracking"][2:]]
    return found + [(row, PACKAGE) for row in layers[""][1:]]


def main() -> None:
    stack = rows()
    with new_figure(9, 0.5 * len(stack), layout=None) as figure:
        axes = figure.add_axes((0, 0.01, 1, 0.98), xlim=(-0.7, 9), ylim=(len(stack), 0))
        axes.set_axis_off()
        for level, (rooms, colour) in enumerate(stack):
            width = WIDTH / len(rooms)
            for place, room in enumerate(rooms):
                left, style = place * width, "round,pad=0,rounding_size=0.06"
                size = width - GAP, 1 - 2 * GAP
                axes.add_patch(FancyBboxPatch((left, level + GAP), *size, style, color=colour))
                axes.text(left + GAP, level + 0.5, room, weight="bold", va="center", size=11)
                note = {"ha": "right", "va": "center", "size": 10.5}
                axes.text(left + width - 2 * GAP, level + 0.5, ROOMS[room], **note)
        colours = [colour for _, colour in stack]
        spans = (
            (-0.15, "tracking", 0, colours.index(PACKAGE)),
            (WIDTH + 0.05, "jobs", 1, 1 + colours.count(JOB)),
        )
        for x, label, top, bottom in spans:
            axes.plot([x, x], [top + GAP, bottom - GAP], color=GREY)
            side = {"rotation": 90, "ha": "right"} if x < 0 else {"ha": "left"}
            axes.text(x + (GAP if x > 0 else -GAP), (top + bottom) / 2, label, va="center", **side)
        arrow = {"arrowstyle": "<-", "color": GREY}
        axes.annotate("", (8.2, 6), (8.2, len(stack) - 0.5), arrowprops=arrow)
        axes.text(8.35, 3 + len(stack) / 2, "imports go down", rotation=-90, va="center")
    save_figure(figure, ROOT / "docs" / "pictures" / "architecture.png", overwrite=True, dpi=110)


if __name__ == "__main__":
    main()
