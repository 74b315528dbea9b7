"""The manual stays short, and every link and mention of a page leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MAX_MANUAL_WORDS = 12_000
SOURCE_FOLDERS = ["boxnet", "tracker", "server", "swarmlab", "benchmarks", "deploy", ".ci"]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def test_the_manual_is_eight_short_pages():
    words = {page.name: len(page.read_text("utf-8").split()) for page in MANUAL}
    assert len(words) == 8
    assert sum(words.values()) < MAX_MANUAL_WORDS, f"Move details to docs/reference/: {words}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {path for path, _ in links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


def test_pages_named_in_the_source_exist():
    files = [ROOT / "docker-compose.yml", ROOT / "Makefile"]
    files += [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*")]
    named = {
        (str(path.relative_to(ROOT)), page.decode())
        for path in files
        if path.is_file() and path.suffix not in (".pyc", ".so")
        for page in re.findall(rb"\bdocs/[\w/-]+\.md", path.read_bytes())
    }
    assert named
    assert [(path, page) for path, page in named if not (ROOT / page).exists()] == []


def test_source_files_named_in_the_pages_exist():
    folders = "|".join(map(re.escape, [*SOURCE_FOLDERS, "tests"]))
    named = {
        (page.name, path)
        for page in PAGES
        for path in re.findall(rf"`((?:{folders})/[\w/]+\.py)`", prose(page))
    }
    assert named
    assert [(page, path) for page, path in named if not (ROOT / path).exists()] == []
