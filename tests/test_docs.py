"""The manual's links lead somewhere, and the files that it names exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FOLDERS = "app|acquisition|assimilation|benchmarks|calibration|docs|recordings|tests"


def prose(page: Path) -> str:
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page: Path) -> set[str]:
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page: Path) -> list[tuple[Path, str]]:
    """The file and the anchor of each link within the project."""
    targets = (each.partition("#") for each in re.findall(r"\]\((?!https?:)(.*?)\)", prose(page)))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, _, anchor in targets]


def broken(page: Path) -> list[tuple[Path, str]]:
    return [(f, a) for f, a in links(page) if not f.exists() or (a and a not in anchors(f))]


def test_a_missing_page_or_section_is_found(tmp_path):
    page = tmp_path.resolve() / "a.md"
    page.write_text("## The `[tank]` key\n[a](#the-tank-key) [b](b.md) [c](a.md#gone)")
    assert broken(page) == [(page.with_name("b.md"), ""), (page, "gone")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    assert not broken(page)
    named = re.findall(rf"[` ]((?:{FOLDERS})/[\w/.]*[\w/])", prose(page))
    assert not [path for path in named if not (ROOT / path).exists()]


def test_the_index_lists_every_page():
    listed = {file for file, _ in links(DOCS / "index.md")}
    assert listed == {page.resolve() for page in DOCS.glob("*/*.md")}


def test_the_code_names_only_pages_that_exist():
    sources = [file for folder in FOLDERS.split("|") for file in (ROOT / folder).rglob("*.py")]
    text = "".join(file.read_text(encoding="utf-8") for file in sources)
    assert not [
        path for path in re.findall(r"docs/[\w/-]+\.md", text) if not (ROOT / path).exists()
    ]
