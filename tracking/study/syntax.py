"""TOML as people type it: what has only one possible meaning is read, not refused."""

import json
import re
import tomllib
from typing import Any

from kickers.errors import InputError

_ASSIGNMENT = re.compile(r"(?P<key>\s*[\w.\-\"' ]+?\s*=\s*)(?P<value>.*)")
_STRAIGHT_QUOTES = str.maketrans("“”„‘’«»", '"""\'\'""')
_MOST_REPAIRS = 200


class MaybeThousands(float):
    """A number written like 1.250. Where a whole number is wanted, it may have meant 1250."""


THOUSANDS = re.compile(r"\s*[1-9]\d{0,2}\.\d{3}\s*")


def parse_toml(text: str) -> dict[str, Any]:
    """The document, with its keys in lower case."""
    lines = text.split("\n")
    for _ in range(_MOST_REPAIRS):
        try:
            return _load("\n".join(lines))
        except InputError:
            raise
        except RecursionError:
            raise InputError("nests its lists too deeply to be a study.") from None
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            row = int(place[1]) - 1 if place else len("\n".join(lines).rstrip().split("\n")) - 1
            repaired = _repair(lines, row)
            if repaired == lines[row]:
                reason = (
                    str(error).split(" (at ")[0].replace("overwrite a value", "set a key twice")
                )
                raise InputError(
                    f"line {row + 1}, {_excerpt(text, row)}, is not TOML: "
                    f"{reason[0].lower()}{reason[1:]}. A line is [table] or key = value."
                ) from None
            lines[row] = repaired
    raise InputError("is not a TOML file. `stripline init` writes a study to start from.")


def parse_value(text: str) -> Any:
    """One value as in a study file, its quotes optional."""
    text = text.strip()
    for spelling in (text, text.translate(_STRAIGHT_QUOTES)):
        try:
            if "\n" not in spelling:
                return _load(f"value = {spelling}")["value"]
        except (ValueError, RecursionError):
            continue
    if text[:1] + text[-1:] == "[]" and text.count("[") < 100:
        return [parse_value(item) for item in _split_list(text[1:-1]) if item.strip()]
    if text[:1] + text[-1:] == "{}" and text.count("{") == 1:
        pairs = (item.partition("=") for item in _split_list(text[1:-1]) if item.strip())
        return {normal_key(key): parse_value(value) for key, _, value in pairs}
    # What is left is text, such as 3 kV or a Windows path, whose backslashes are not escapes.
    return text.translate(_STRAIGHT_QUOTES).strip("\"'") if text[:1] in "\"'“„‘«" else text


def normal_key(key: str) -> str:
    """The one spelling of a key that was typed in capitals, with hyphens, or with a z."""
    return re.sub(r"[\s-]+", "_", key.strip().lower()).replace("normalized_em", "normalised_em")


def _load(text: str) -> dict[str, Any]:
    return _lower_keys(tomllib.loads(text, parse_float=_read_float))


def _read_float(text: str) -> float:
    return MaybeThousands(text) if THOUSANDS.fullmatch(text) else float(text)


def _split_list(inside: str) -> list[str]:
    separator = ";" if ";" in inside else ","
    items, depth = [""], 0
    for character in inside:
        depth += (character == "[") - (character == "]")
        if character == separator and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def _repair(lines: list[str], row: int) -> str:
    line = lines[row]
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None:
        above_all_content = all(not text.strip() or text.lstrip()[0] == "#" for text in lines[:row])
        is_title = above_all_content and "=" not in line and not line.lstrip().startswith("[")
        # A fence comes with a study that was copied from a web page or a chat.
        return f"# {line}" if is_title or line.lstrip().startswith("```") else line
    value = re.sub(r"(^|\s+)#[^\"]*$", "", assignment["value"])
    if not value.strip() or value.count("[") != value.count("]"):
        return line
    return assignment["key"] + _as_toml(parse_value(value))


def _as_toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, dict):
        pairs = (f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _excerpt(text: str, row: int) -> str:
    line = text.split("\n")[row].strip()
    return repr(line if len(line) < 60 else line[:57] + "...")


def _lower_keys(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        # A lattice's own variables keep their spelling: Xsuite tells capitals apart.
        name = key if prefix.endswith("knobs.") else normal_key(key)
        if name in lowered:
            raise InputError("is given twice, in different spellings.", key=prefix + name)
        lowered[name] = _lower_keys(value, f"{prefix}{name}.") if isinstance(value, dict) else value
    return lowered
