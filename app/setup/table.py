"""A section of the setup, read as typed values and lengths, with errors that name the key."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from app.setup import document
from assimilation.errors import InputError

_Record = TypeVar("_Record")
_REQUIRED: Any = dataclasses.MISSING
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}

_UNITS_PER_METRE = {"": 1.0, "m": 1.0, "cm": 100.0, "mm": 1000.0, "in": 1 / 0.0254}
_LENGTH_TEXT = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)")
# "1,250 mm" is 1250 mm to some readers and 1.25 mm to others.
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Length:
    """The kind of a value that is metres, or text with a unit."""


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word)[:80].lower(), known, 1, cutoff=0.55)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."


def field_names(record: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(record)]


class SetupTable:
    """`name` is the section's dotted name, which is empty for the whole file."""

    def __init__(self, name: str, values: object, known: Iterable[str]) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{name} must be a section, such as [{name}], with keys under it.")
        self.name = name
        self.values: dict[str, Any] = values
        known = list(known)
        for key in values:
            if key not in known:
                raise InputError(f"{self.path(key)[:80]} is not a known key. {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Put the key's name before any error raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path(key)}: {error}") from None

    def get(self, key: str, kind: Any, default: Any = _REQUIRED) -> Any:
        """The value of `key` as `kind`, which is a type hint or `Length`."""
        if key in self.values:
            with self.about(key):
                return convert(self.values[key], kind)
        if default is _REQUIRED:
            raise InputError(f"{self.path(key)} is missing. Add it.")
        return default

    def section(self, key: str, known: Iterable[str]) -> SetupTable:
        return SetupTable(self.path(key), self.values.get(key, {}), known)

    def sections(self, key: str, known: Iterable[str]) -> list[SetupTable]:
        """The repeated sections `[[key]]`."""
        entries = self.values.get(key, [])
        if not isinstance(entries, list):
            raise InputError(f"{key} may be repeated, so it takes double brackets: [[{key}]].")
        return [SetupTable(f"{key}[{n}]", entry, known) for n, entry in enumerate(entries, 1)]

    def fields_of(self, record: type[Any]) -> Mapping[str, Any]:
        """The values given here for a dataclass's fields."""
        hints = get_type_hints(record)
        return {
            field.name: self.get(
                field.name, Length if field.metadata.get("length") else hints[field.name]
            )
            for field in dataclasses.fields(record)
            if field.name in self.values
        }

    def record(self, key: str, record: type[_Record]) -> _Record:
        """The section `key` as a dataclass whose fields all have defaults."""
        return record(**self.section(key, field_names(record)).fields_of(record))


def convert(value: Any, kind: Any) -> Any:
    origin, options = get_origin(kind), get_args(kind)
    if kind is Length:
        return parse_length(value)
    if origin is Literal:
        if isinstance(value, bool) or value not in options:
            raise InputError(
                f"{_shown(value)} is not a choice. {suggest(value, map(str, options))}"
            )
        return options[options.index(value)]
    if origin in (Union, UnionType):
        return _convert_any(value, [option for option in options if option is not NoneType])
    if origin is tuple:
        return _convert_list(value, options)
    if kind in (int, float) and isinstance(value, str):
        value = document.parse_value(value)  # a number in quotes
    if kind is float and type(value) in (int, float) and abs(value) <= sys.float_info.max:
        return float(value)
    if kind is int and type(value) is float and value.is_integer():
        return int(value)
    if kind is not float and type(value) is kind:
        return value
    raise InputError(f"{_shown(value)} cannot be used. Give {_KINDS[kind]}.")


def _convert_any(value: object, kinds: list[Any]) -> Any:
    try:
        return convert(value, kinds[0])
    except InputError:
        if len(kinds) == 1:
            raise
        return _convert_any(value, kinds[1:])


def _convert_list(value: object, kinds: tuple[Any, ...]) -> tuple[Any, ...]:
    any_length = kinds[-1] is Ellipsis
    if not isinstance(value, list) or not (any_length or len(value) == len(kinds)):
        count = "" if any_length else f" of {len(kinds)} values"
        raise InputError(f"{_shown(value)} cannot be used. Give a list{count} in square brackets.")
    return tuple(convert(item, kinds[0 if any_length else n]) for n, item in enumerate(value))


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def parse_length(value: str | float) -> float:
    """Metres, from a number of metres or from text such as `250mm` or `2,5 cm`."""
    text = str(value).strip().lower().replace("\N{MINUS SIGN}", "-")
    match = _LENGTH_TEXT.fullmatch(text)
    if match and match[2] in _UNITS_PER_METRE and not _AMBIGUOUS_COMMA.fullmatch(match[1]):
        metres = float(match[1].replace(",", ".")) / _UNITS_PER_METRE[match[2]]
        if math.isfinite(metres):
            return metres
    raise InputError(
        f"{repr(value)[:40]} is not a length. Give metres, such as 0.25, or add mm, cm, m or in."
    )
