"""Refuses, by a public call's annotations, the arguments that it would use with no other check."""

import functools
import inspect
import os
import types
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from kickers.errors import InputError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Class = TypeVar("Class", bound=type)
# Whether a value will do, and the words for what would.
Rule = tuple[Callable[[Any], bool], str]


def _is_flag(value: Any) -> bool:
    return value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1))


def flag(value: Any, key: str) -> bool:
    if not _is_flag(value):
        raise InputError(f"= {value!r:.60} must be True or False.", key=key)
    return bool(value)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and isinstance(os.fspath(value), str)


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(key, str) for key in value)


_RULES: dict[Any, Rule] = {
    bool: (_is_flag, "True or False"),
    os.PathLike: (_is_path, "a path, as a string or a Path"),
    Mapping: (_is_table, 'a dictionary with names for keys, like {"echo.delay": 500}'),
    Callable: (callable, "a function"),
}


def made_by(example: str) -> Callable[[Class], Class]:
    """Let `typed` ask for this class, and say that `example` makes one."""

    def register(kind: Class) -> Class:
        words = f"a {kind.__name__}, such as {example} gives"
        _RULES[kind] = (lambda value: isinstance(value, kind), words)
        return kind

    return register


def typed(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Check each flag, path, mapping, function and class of `made_by`, before the call begins.

    Numbers, words and lists are left to `checks`, which knows their ranges too.
    """
    signature = inspect.signature(function)

    @functools.cache
    def rules() -> dict[str, Rule]:
        # At the first call, since an annotation may name a class that is defined further down.
        found = {name: _rule(each, function) for name, each in signature.parameters.items()}
        return {name: rule for name, rule in found.items() if rule}

    @functools.wraps(function)
    def checked(*values: Arguments.args, **named: Arguments.kwargs) -> Value:
        given = dict(zip(signature.parameters, values, strict=False)) | named
        for name, (is_right, words) in rules().items():
            value = given.get(name, default := signature.parameters[name].default)
            if value is not default and not is_right(value):
                raise InputError(f"= {value!r:.60} must be {words}.", key=name)
        return function(*values, **named)

    return checked


def _rule(parameter: inspect.Parameter, function: Callable[..., Any]) -> Rule | None:
    kind = parameter.annotation
    if isinstance(kind, str):
        try:
            kind = eval(kind, inspect.unwrap(function).__globals__)
        except NameError:
            # A heavy package's class is imported only for the type checker.
            return None
    options = get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)
    kinds = {get_origin(each) or each for each in options} - {types.NoneType}
    kinds -= {str} if os.PathLike in kinds else set()
    return _RULES.get(kinds.pop()) if len(kinds) == 1 else None
