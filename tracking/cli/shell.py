"""What all commands share: the study, --set and --json, and how they answer, warn and fail."""

import inspect
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from tracking.cli.limits import claim_algebra_memory
from tracking.output.call import Call
from tracking.output.streams import fail, print_answer, print_remark
from tracking.runtime.host import explained

SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="TABLE.KEY=VALUE", help="Replace a key of the study; none removes it."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]
StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]


def command_of(
    job: Callable[..., None], reads_study: bool, has_settings: bool = True
) -> Callable[..., None]:
    """`job(call, ...)` as a command, whose own options are the job's further arguments."""

    def command(
        study_file: StudyArgument = Path(),
        settings: SetOption = None,
        as_json: JsonOption = False,
        **options: Any,
    ) -> None:
        with _answering(call := Call(study_file), as_json):
            call.values = _values_of(settings)
            if reads_study:
                # Its faults come first, ahead of the job's slow imports.
                _ = call.study
            job(call, **options)

    study_file, settings, as_json, _ = inspect.signature(command).parameters.values()
    _, *own = inspect.signature(job).parameters.values()
    first = [study_file.replace(default=study_file.empty)] if reads_study else []
    shared = [settings, as_json] if has_settings else [as_json]
    # Typer finds the options here.
    vars(command)["__signature__"] = inspect.Signature([*first, *own, *shared])
    command.__doc__ = job.__doc__
    return command


@contextmanager
def _answering(call: Call, as_json: bool) -> Iterator[None]:
    """Run a command's body; print its warnings, and its answer or its one error with status 2."""
    warnings: list[str] = []
    failure: BaseException | None = None
    with ExitStack() as stack:
        try:
            claim_algebra_memory()
            from tracking.runtime.caveats import gathered

            warnings = stack.enter_context(gathered())
            # Libraries that chatter must not spoil the JSON.
            with redirect_stdout(sys.stderr):
                yield
        except (Exception, KeyboardInterrupt) as error:
            failure = error
    for warning in warnings:
        print_remark(f"warning: {warning}")
    if failure is not None:
        _end_with(failure)
    if as_json:
        print_answer(json.dumps(call.data | {"warnings": warnings}, indent=2, allow_nan=False))
    else:
        print_answer("\n".join(call.lines))


def _end_with(failure: BaseException) -> NoReturn:
    """Only a fault of this program keeps its traceback."""
    if isinstance(failure, KeyboardInterrupt):
        print_remark("interrupted")
        raise typer.Exit(130)
    if reason := explained(failure):
        fail(reason)
    raise failure


def _values_of(settings: Sequence[str] | None) -> dict[str, Any]:
    if not settings:
        return {}
    from kickers.errors import InputError
    from tracking.study.syntax import parse_value

    values = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        if not key.strip() or not text.strip():
            raise InputError(f"--set {setting} needs the form table.key=value.")
        values[key] = None if text.strip().lower() == "none" else parse_value(text)
    return values
