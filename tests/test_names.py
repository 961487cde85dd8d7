"""A class's name means one thing in all four packages."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("app", "acquisition", "calibration", "assimilation")


def test_no_class_name_is_defined_twice():
    places = defaultdict(list)
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(path.relative_to(ROOT))
    assert {place.parts[0] for found in places.values() for place in found} == set(PACKAGES)
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
