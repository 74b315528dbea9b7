"""What the docs do not list is not frozen, so they must list every option and field."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from boxnet.box.api import BoxStatistics, SourceStatistics, ViewingStatistics
from server.statistics import ServerStatistics
from swarmlab.papers.sizing import Sizing
from tests.support.command import run_boxnet
from tracker.statistics import BoxRow, Sample, TitleRow, TrackerStatistics

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {
    "compose": ["demo"],
    "options": ["status", "videos", "get", "doctor"],
    "publishing": ["publish", "unpublish"],
    "planning": ["plan", *(f"popularity {each}" for each in ("show", "pin", "unpin", "import"))],
    "simulator": ["lab run"],
    "papers": ["lab paper", "size"],
}
_ANSWERS = (BoxStatistics, ViewingStatistics, SourceStatistics, ServerStatistics)
_ANSWERS += (TrackerStatistics, Sample, BoxRow, TitleRow)


@pytest.mark.parametrize(
    ("page", "command"), [(page, command) for page in PAGES for command in PAGES[page]]
)
def test_help_has_an_example_and_the_commands_page_has_every_option(page, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    shown = run_boxnet(*command.split(), "--help").out
    assert f"example:\n  boxnet {command}" in shown
    # --redis is with the tracker's options, and --preseed is only the opposite of --no-preseed.
    options = set(re.findall(r"--[a-z-]+", shown)) - {"--redis", "--preseed"}
    listed = set(re.findall(r"--[a-z-]+", (DOCS / f"{page}.md").read_text("utf-8")))
    assert "--json" in options
    assert options - listed == set()


@pytest.mark.parametrize("group", ["popularity", "lab"])
def test_a_group_of_commands_has_an_example(group):
    assert f"example:\n  boxnet {group} " in run_boxnet(group, "--help").out


@pytest.mark.parametrize(
    ("page", "record"), [*(("http", each) for each in _ANSWERS), ("papers", Sizing)]
)
def test_every_json_field_is_listed(page, record):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    assert [each.name for each in fields(record) if f"`{each.name}`" not in text] == []
