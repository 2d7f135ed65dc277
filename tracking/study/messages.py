"""Pydantic's findings, put as one sentence that names the key and the remedy."""

import difflib
import json
import typing
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ValidationError

from kickers.errors import InputError


def explain(error: ValidationError, model: type[BaseModel]) -> InputError:
    """The first fault, or the first unknown key, since a misspelling explains other faults."""
    fault = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    context = fault.get("ctx", {})
    raised = context.get("error")
    if isinstance(raised, InputError):
        return InputError(raised.cause, ".".join(filter(None, (key, raised.key))))
    if fault["type"] == "extra_forbidden":
        return unknown_key(key, model)
    causes = {
        "value_error": str(raised),
        "literal_error": f"is not known. Choose {context.get('expected')}.".replace("'", '"'),
        "model_type": f"is not a table. Write [{key}] on a line, with its keys below.",
        "dict_type": "is not a table. Write it like { name = 1.5 }.",
        "tuple_type": "is not a list. Write it in square brackets.",
        "too_short": "is empty.",
        "too_long": f"is past the limit of {context.get('max_length')} entries.",
    }
    cause = causes.get(fault["type"], f"is not valid: {fault['msg']}.")
    return InputError(f"= {_shown(fault['input'])} {cause}", key)


def unknown_key(key: str, model: type[BaseModel]) -> InputError:
    """An error that suggests the nearest known key, in this table or in another."""
    known = list(known_keys(model))
    table, _, name = key.rpartition(".")
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == table]
    near = [".".join(filter(None, (table, match))) for match in _nearest(name, siblings)]
    elsewhere = sorted((other for other in known if other.endswith(f".{name}")), key=len)
    guesses = near or elsewhere or _nearest(key, known)
    advice = f"Did you mean {guesses[0]}?" if guesses else f"Known here: {', '.join(siblings)}."
    return InputError(f"is not a known key. {advice}", key)


def known_keys(model: type[BaseModel]) -> Iterator[str]:
    """Every table and key below `model`, with dots between."""
    for name in model.model_fields:
        yield name
        if (inner := table_type(model, name)) is not None:
            yield from (f"{name}.{key}" for key in known_keys(inner))


def table_type(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    """The table that `name` holds in `model`, if it holds one."""
    field = model.model_fields.get(name)
    options = (field.annotation, *typing.get_args(field.annotation)) if field else ()
    tables = (kind for kind in options if isinstance(kind, type) and issubclass(kind, BaseModel))
    return next(tables, None)


def _nearest(word: str, candidates: Sequence[str]) -> list[str]:
    containing = [other for other in candidates if len(word) > 3 and word in other]
    return difflib.get_close_matches(word, candidates, n=1, cutoff=0.7) or containing


def _shown(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) < 60 else text[:57] + "..."
