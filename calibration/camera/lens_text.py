"""The text of a lens's file as named values: YAML, JSON, OpenCV's XML, or lines of numbers.

Every value stays text and tags are ignored, so nothing in the file is ever run.
"""

import json
import re
from typing import Any
from xml.etree import ElementTree

import yaml

from assimilation.errors import InputError

MAX_NESTING = 16
REMEDY = "Give the file that ROS, OpenCV, Open3D, RealSense or `tankscope intrinsics` writes."
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PRINTED = re.compile(  # by pyrealsense2
    r"\[ *(?P<width>\d+)x(?P<height>\d+) +p\[(?P<ppx>\S+) (?P<ppy>\S+)\] +"
    r"f\[(?P<fx>\S+) (?P<fy>\S+)\] +(?P<model>[\w -]*)\[(?P<coeffs>[^\]]*)\]"
)
_HEADING = re.compile(r"\[([A-Za-z][\w .-]{0,60})\]")
_LABEL = re.compile(r"^ *([A-Za-z][\w ]{0,60}?) *[:=]", re.MULTILINE)
_NAMED = re.compile(r"\s*\"?([A-Za-z][\w .()]*?)\"?\s*[=,;\t]\s*(.*)")


def named_values(text: str) -> Any:
    text = text.replace("\xa0", " ").replace("\N{MINUS SIGN}", "-")
    start = text.lstrip()[:1]
    if not start:
        raise InputError("It is empty. Check that it was saved in full.")
    if start == "<":
        return _xml(text.strip())
    if printed := _PRINTED.match(text.strip()):
        values: dict[str, Any] = printed.groupdict()
        return values | {"coeffs": values["coeffs"].split()}
    if start in "{[":
        try:
            return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        except (ValueError, RecursionError):
            pass  # YAML's flow style is more lenient
    try:
        return _bare_numbers(text) or _named_lines(text) or _yaml(text)
    except InputError:
        if printout := _labelled_numbers(text):
            return printout
        raise


def _xml(text: str) -> Any:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:  # entities can expand without bound
        raise InputError(f"It is XML with definitions of its own. {REMEDY}")

    def values(element: ElementTree.Element, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise _too_deep()
        if len(element):
            return {child.tag: values(child, depth + 1) for child in element}
        words = (element.text or "").split()
        return words[0] if len(words) == 1 else words

    try:
        return values(ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text)), 0)
    except ElementTree.ParseError as error:
        raise InputError(f"It is not XML at line {error.position[0]}. {REMEDY}") from None


def _cells(line: str) -> list[str]:
    """Where semicolons, tabs or spaces part the numbers, a comma inside one is its point."""
    line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line)
    if "." not in line and re.search(r"[;\t]|\d +-?\d", line) and not re.search(r",\d+,", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return [cell for cell in re.split(r"[\s,;|\[\]\"]+", line) if cell]


def _bare_numbers(text: str) -> dict[str, Any] | None:
    """A matrix, then perhaps a line of distortion terms; or one line `fx fy cx cy`."""
    if re.search(r"[:=]\s*[-\d\[!]|^\s*- ", re.sub(r"#.*", "", text), re.MULTILINE):
        return None
    rows = [_cells(line.partition("#")[0]) for line in text.split("\n")]
    rows = [row[1:] if row and row[0].lower().startswith("dist") else row for row in rows]
    rows = [row for row in rows if row and all(map(_NUMBER.fullmatch, row))]
    if not rows:
        return None
    lines = 1 if len(rows[0]) > 4 else 4 if [len(row) for row in rows] == [4] * 4 else 3
    if len(rows[0]) == 4 and len(rows) < 3:
        return {"intrinsics": rows[0], "distortion": rows[1:]}
    return {"cameramatrix": rows[:lines], "distortion": rows[lines:]}


def _named_lines(text: str) -> dict[str, Any] | None:
    """`fx = 365`, or `Fx,365` as the RealSense Viewer saves beside a frame."""
    sections: list[tuple[str, dict[str, Any]]] = [("", {})]
    for line in text.split("\n"):
        if heading := _HEADING.fullmatch(line.strip()):
            sections.append((heading[1], {}))
        elif match := _NAMED.fullmatch(line.partition("#")[0]):
            name, value = match[1], match[2].strip(' ,;\t"')
            if name.lower() == "fx" and name in sections[-1][1]:
                raise InputError("It describes several lenses. Keep only the depth camera's.")
            is_numeric = _NUMBER.match(value.lstrip("["))
            sections[-1][1][name] = _cells(value + ";") if is_numeric else value
    lenses = sum("fx" in map(str.lower, values) for _, values in sections)
    if lenses > 1:
        return {f"{title} ({n})": values for n, (title, values) in enumerate(sections)}
    merged = {name: value for _, values in sections for name, value in values.items()}
    return merged if lenses else None


def _labelled_numbers(text: str) -> dict[str, Any] | None:
    """As a script prints them: `Camera matrix:` over its rows, or MATLAB's `K = [...];`."""
    first, *parts = _LABEL.split(re.sub(r"[#%].*|\barray\(|[()]", "", text))
    values = {label: _cells(cells) for label, cells in zip(parts[::2], parts[1::2], strict=True)}
    are_numbers = all(_NUMBER.fullmatch(cell) for cells in values.values() for cell in cells)
    is_whole = not first.strip() and 2 * len(values) == len(parts)
    has_matrix = any(len(cells) == 9 for cells in values.values())
    return values if are_numbers and is_whole and has_matrix else None


def _yaml(text: str) -> Any:
    has_tab_indents = re.search(r"^ *\t", text, flags=re.MULTILINE)
    text = re.sub(r"^%YAML.*$", "", text, flags=re.MULTILINE).expandtabs(2)
    text = re.sub(r"^( *[\w.]+):(?=[-\d\"\[])", r"\1: ", text, flags=re.MULTILINE)  # as OpenCV may
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise _too_deep()
        values = next(filter(None, yaml.load_all(text, yaml.BaseLoader)), None)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        remedy = "Indent it with spaces, not tabs." if has_tab_indents else REMEDY
        kind = "JSON" if text.lstrip().startswith("{") else "YAML"
        raise InputError(f"It is not {kind}{place}. {remedy}") from None
    if not isinstance(values, dict | list):
        raise InputError(f"It is not YAML, JSON or XML with named values, nor a matrix. {REMEDY}")
    return values


def _too_deep() -> InputError:
    return InputError(f"It is nested more than {MAX_NESTING} levels deep. {REMEDY}")
