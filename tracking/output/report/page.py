"""What a report is made of, and its HTML. Every text is escaped on its way into the template."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from lattices.files.atomic import write_text
from tracking.output.report.picture import Picture
from tracking.study.study import Study


@dataclass(frozen=True)
class Highlight:
    """One of the few figures that stand out under the answer."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class ReportTable:
    """Each row begins with its label. A table of more than two columns has a `head`."""

    rows: Sequence[Sequence[str]]
    head: Sequence[str] = ()
    caption: str = ""


@dataclass(frozen=True)
class Gallery:
    """Pictures with one caption; small ones stand side by side where there is room."""

    pictures: Sequence[Picture]
    caption: str


# A string is a paragraph.
Block = str | ReportTable | Gallery


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    """A page opens with its `answer`, its `warnings` and its `picture`; `command` names the job."""

    command: str
    answer: str
    picture: Gallery
    highlights: Sequence[Highlight]
    details: Sequence[Block]
    sections: Sequence[Section]
    warnings: Sequence[str]
    study: Study

    def write(self, path: Path) -> None:
        write_text(path, self.html())

    def html(self) -> str:
        source = self.study.source
        text = _template().render(
            report=self,
            source=source.name if source else "",
            study=self.study.to_toml(source.absolute().parent if source else None),
            version=version("stripline-echo"),
        )
        # A file's name need not be valid Unicode.
        return text.encode("utf-8", "replace").decode("utf-8")


def _unbroken(text: str) -> str:
    """No line may end inside `a ± b` or `key = value`, or between a number and its unit."""
    return re.sub(r" (?=[±=])|(?<=[±=\d]) ", "\u00a0", text)


def _pieces(label: str) -> list[str]:
    """A key or a path, cut where a narrow table may wrap it."""
    return re.split(r"(?<=[a-z]{3}\.)(?=[a-z]{4})|(?<=\w\w\w/)", label)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("tracking.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["table"] = lambda block: isinstance(block, ReportTable)
    environment.tests["gallery"] = lambda block: isinstance(block, Gallery)
    environment.filters["unbroken"] = _unbroken
    environment.filters["pieces"] = _pieces
    return environment.get_template("report.html")
