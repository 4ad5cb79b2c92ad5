"""A chapter's parameters: their defaults, and conversion of what papermill hands over.

papermill delivers `2e6` from YAML, `[1, 2]` and `false` as strings, and a folder named `2024` as a
number. Each value is converted to the type of its default.
"""

import ast
import difflib
import math
import numbers
import os
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from lnp_helpers.support import unitless

INJECTED_HEADER = "# Parameters\n"
"""How the cell that papermill adds after the parameters cell begins."""

TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def assignments(source: str) -> dict[str, Any] | None:
    """The values that a cell assigns, or None unless it holds only lines `name = literal`."""
    values = {}
    try:
        for statement in ast.parse(source).body:
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    values[name] = ast.literal_eval(_FoldFloats().visit(value))
                case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                    values[name] = ast.literal_eval(_FoldFloats().visit(value))
                    if "float" in ast.unparse(annotation):
                        values[name] = _as_floats(values[name])
                case _:
                    return None
    except (SyntaxError, ValueError, TypeError):
        return None
    return values


def _as_floats(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_floats, value))
    return float(value) if type(value) is int else value


class _FoldFloats(ast.NodeTransformer):
    """Makes a literal of `float('inf')`, which is how papermill writes infinities and NaN."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("float"), [ast.Constant(str(text))]):
                return ast.Constant(float(text))
        return node


def declared_and_injected(cells: Iterable[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """From the cells a kernel has run: the latest defaults, and what papermill set after them."""
    declared: dict[str, Any] = {}
    injected: dict[str, Any] = {}
    for source in cells:
        values = assignments(source) or {}
        if declared and source.startswith(INJECTED_HEADER):
            injected = values
        elif "figure_dir" in values and (len(values) > 1 or not declared):
            declared, injected = values, {}
    return declared, injected


def suggestion(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name: the closest known one, and all of them."""
    close = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}The choices are: {', '.join(known) or 'none'}"


def converted(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Each given value in the type of its default. An unknown name is an error."""
    for name in given:
        if name not in defaults:
            raise ValueError(f"unknown parameter {name!r}; {suggestion(name, defaults)}")
    return {name: _convert(name, value, defaults[name]) for name, value in given.items()}


def given_singly(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    """The parameters that are lists but were given one bare value, as in `baseline=0.05`."""
    lists = {name: x for name, x in given.items() if isinstance(defaults.get(name), list | tuple)}
    return [
        name
        for name, x in lists.items()
        if not (re.search(r"^\s*[\[({]|,", x) if isinstance(x, str) else np.iterable(x))
    ]


def _convert(name: str, value: Any, default: Any) -> Any:
    if isinstance(unitless(f"parameter {name}", value), np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(default, str):
        return _text(name, value)
    if isinstance(default, bool):
        if str(value).strip().lower() not in TRUTH:
            raise ValueError(f"parameter {name} must be true or false, got {value!r}")
        return TRUTH[str(value).strip().lower()]
    if isinstance(default, int | float | complex):
        return _number(name, value, type(default))
    if isinstance(default, list | tuple):
        return _items(name, value, default)
    if isinstance(value, str):
        is_container = re.fullmatch(r"[\[{].*|\(.*,.*\)", value.strip(), re.DOTALL)
        value = _container(name, value) if is_container else _scalar(value)
    if isinstance(default, dict):
        return _entries(name, value, default)
    if isinstance(value, dict):
        return _entries(name, value, {})
    if isinstance(value, list | tuple):
        items = [_convert(name, item, None) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value


def _text(name: str, value: Any) -> str:
    if isinstance(value, str) or value is None:
        return value or ""
    if not isinstance(value, int | float):
        raise ValueError(f"parameter {name} must be text, got {value!r}")
    warnings.warn(
        f"parameter {name} is text but arrived as {value!r}, and is taken as {str(value)!r}; "
        f"`papermill -r {name} ...` passes it exactly as typed",
        stacklevel=2,
    )
    return str(value)


def _number(name: str, value: Any, kind: type) -> Any:
    need = "a whole number" if kind is int else "a finite number"
    error = ValueError(f"parameter {name} must be {need}, got {value!r}")
    if isinstance(value, bool) or not isinstance(value, str | numbers.Number):
        raise error
    try:
        number = Decimal(str(value)) if kind is int else kind(value)
        if not math.isfinite(abs(number)) or kind(number) != number:
            raise error
    except (ValueError, TypeError, ArithmeticError):
        raise error from None
    return kind(number)


def _items(name: str, value: Any, default: Any) -> Any:
    """A list like the default. Real numbers may also come by name, as a mapping."""
    kinds = {type(item) for item in default}
    example = 0.0 if kinds == {int, float} else default[0] if len(kinds) == 1 else None
    if isinstance(value, str):
        text = value if value.lstrip().startswith(("[", "(", "{")) else f"[{value}]"
        value = _container(name, text, of_text=isinstance(example, str))
    items = value if isinstance(value, list | tuple | range) else [value]
    if isinstance(example, float) and len(items) == 1 and isinstance(items[0], dict):
        return {key: _convert(f"{name}[{key!r}]", x, example) for key, x in items[0].items()}
    return type(default)(_convert(f"{name}[{k}]", item, example) for k, item in enumerate(items))


def _entries(name: str, value: Any, default: dict) -> dict:
    """A mapping with integer keys if the default has them, and with text where it has text."""
    if not isinstance(value, dict):
        raise ValueError(f"parameter {name} must be a mapping like {default!r}, got {value!r}")
    if {type(key) for key in default} == {int}:
        value = {_number(f"{name}'s key", key, int): item for key, item in value.items()}
    is_text = {type(item) for item in default.values()} == {str}
    return {
        key: item if is_text or isinstance(default.get(key), str) else _convert(name, item, None)
        for key, item in value.items()
    }


def _container(name: str, text: str, *, of_text: bool = False) -> Any:
    """A list, tuple or mapping as Python writes it, or else as YAML with its items left as text."""
    import yaml

    with suppress(SyntaxError, ValueError, TypeError):
        if not of_text and not isinstance(value := ast.literal_eval(text.strip()), set):
            return value
    try:
        value = yaml.load(re.sub(r"^\((.*)\)$", r"[\1]", text.strip()), yaml.BaseLoader)
    except yaml.YAMLError:
        raise ValueError(f"parameter {name} is not a valid list or mapping: {text!r}") from None
    if isinstance(value, dict) and all(re.fullmatch(r"0|-?[1-9]\d*", key) for key in value):
        return {int(key): item for key, item in value.items()}
    return value


def _scalar(text: str) -> Any:
    """The natural reading of a value whose default has no type to go by."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"none": None, "null": None, "true": True, "false": False}.get(text.lower(), text)
