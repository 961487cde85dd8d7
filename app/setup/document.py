"""The setup as text: reading it within limits, changing keys, and the files that it names."""

import re
import tomllib
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from acquisition.source import Assumption
from assimilation.errors import InputError

VERSION = 1
MAX_TEXT_BYTES = 4_000_000
MAX_FILE_BYTES = 256_000_000
MAX_NESTING = 16

_LONG_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*[\w"'-]++[ \t]*){{{MAX_NESTING}}}""")
_TOO_DEEP = f"It is nested more than {MAX_NESTING} levels deep. A setup needs four at most."
# What word processors put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u00a0\u202f", " ")
    | {"\u2212": "-", "\r": "\n"}
)

_FIELDS = ("bed", "elevation")  # whose file may have keys of its own

ReadFile = Callable[[str], bytes]
SHORTHANDS = ("method", "members", "seed", "grid")


def read_limited(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the file itself.")
        if path.stat().st_size > limit:
            raise InputError(
                f"{path} is over the limit of {limit // 10**6} MB. Is it the right file?"
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path.") from None


def plain_text(text: str) -> str:
    """The text itself when it is TOML; otherwise without a word processor's characters."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n")
    if (plain := text.translate(_TYPOGRAPHY)) != text:
        try:
            parse(text)
        except InputError:
            return plain
    return text


def parse(text: str) -> dict[str, Any]:
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"It is over {MAX_TEXT_BYTES // 10**6} MB. Put large arrays in NetCDF.")
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(
            f"It is not valid TOML: {str(error)[:120]}.\n"
            'Put text and lengths with units in quotes ("25 mm"), and use decimal points.'
        ) from None
    _check_nesting(values, MAX_NESTING)
    return values


def _check_nesting(value: object, levels: int) -> None:
    if isinstance(value, dict | list):
        if levels == 0:
            raise InputError(_TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, levels - 1)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is that, else text."""
    try:
        return parse(f"value = {text}")["value"]
    except InputError:
        return text


def with_values(text: str, overrides: Mapping[str, Any]) -> str:
    """The text with dotted keys set, or removed by None. Comments and order are kept."""
    if not overrides:
        return text
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    for key, value in overrides.items():
        *sections, name = key.split(".")
        if len(sections) >= MAX_NESTING:
            raise InputError(_TOO_DEEP)
        table: Any = document
        for section in sections:
            if section not in table:
                table[section] = {}
            elif section in _FIELDS and isinstance(file := table[section], str):
                table[section] = tomlkit.inline_table().add("file", file)
            table = table[section]
            if not isinstance(table, MutableMapping):
                raise InputError(f"{key} cannot be set, because {section} is not a section.")
        if value is None:
            table.pop(name, None)
        else:
            table[name] = value.tolist() if hasattr(value, "tolist") else _as_toml(value)
    return tomlkit.dumps(document)


def _as_toml(value: object) -> object:
    return str(value) if isinstance(value, Path) else value


def with_files_renamed(text: str, names: Mapping[str, str]) -> str:
    def rename(table: MutableMapping[str, Any]) -> None:
        for key, value in list(table.items()):
            if isinstance(value, MutableMapping):
                rename(value)
            elif isinstance(value, str) and value in names:
                table[key] = names[value]

    document = tomlkit.parse(text)
    rename(document)
    return tomlkit.dumps(document)


def typed_names(overrides: Mapping[str, Any]) -> set[str]:
    """The text among the overrides that may name a user's file."""
    return _strings_in({key: value for key, value in overrides.items() if key != "calibration"})


def _strings_in(value: object) -> set[str]:
    if isinstance(value, Mapping):
        return set().union(*map(_strings_in, value.values()))
    return {str(value)} if isinstance(value, str | Path) else set()


def names_local_file(value: object) -> bool:
    try:
        return isinstance(value, str) and Path(value).is_file()
    except OSError:
        return False


class NamedFiles:
    """Reads the files that a setup names, and keeps them so that they travel with its text."""

    def __init__(self, fetch: ReadFile, typed: set[str]) -> None:
        """Names among `typed` come from overrides, and are looked for in the working folder too."""
        self._fetch, self._typed = fetch, typed
        self.used: dict[str, bytes] = {}
        self.assumptions: dict[str, Sequence[Assumption]] = {}  # by the key that names the file

    def __call__(self, name: str) -> bytes:
        if name not in self.used:
            here = name in self._typed and names_local_file(name)
            self.used[name] = (
                read_limited(Path(name), MAX_FILE_BYTES) if here else self._fetch(name)
            )
        return self.used[name]


def expand(values: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys in place of short ones. A method's name is checked before any file is read."""
    from assimilation.methods.catalogue import find_method

    expanded = {}
    for key, value in values.items():
        if key == "grid" and not isinstance(value, Mapping):
            expanded["grid.nx"], expanded["grid.ny"] = _grid(value)
        else:
            expanded[f"filter.{key}" if key in SHORTHANDS[:3] else key] = value
    if expanded.get("filter.method") is not None:
        find_method(str(expanded["filter.method"]))
    return expanded


def _grid(value: object) -> Sequence[Any]:
    if isinstance(value, tuple | list) and len(value) == 2:
        return value
    match = re.fullmatch(
        r"(\d{1,15})\s*[xX\N{MULTIPLICATION SIGN}]\s*(\d{1,15})", str(value).strip()
    )
    if not match:
        raise InputError(
            f"{str(value)[:40]!r} is not a grid. Give columns by rows, such as 222x88."
        )
    return int(match[1]), int(match[2])
