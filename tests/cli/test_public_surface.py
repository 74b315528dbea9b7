"""What the docs do not list is not frozen, so they must list every option and field."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from boxnet.box.api import BoxStatistics, SourceStatistics, ViewingStatistics
from server.statistics import ServerStatistics
from swarmlab.papers.sizing import Sizing
from tests.support.command import run_boxnet
from tracker.membership.roster import InviteRow, MemberRow
from tracker.statistics.snapshots import BoxRow, Sample, TitleRow, TrackerStatistics

REFERENCE = Path(__file__).parents[2] / "docs" / "reference"
COMMANDS = ["demo", "status", "videos", "get", "doctor", "publish", "unpublish", "plan", "size"]
COMMANDS += [f"popularity {each}" for each in ("show", "pin", "unpin", "import")]
COMMANDS += [f"keys {each}" for each in ("list", "add", "renew", "revoke", "replace", "apply")]
COMMANDS += ["backup", "restore", "lab run", "lab paper"]
_ANSWERS = (BoxStatistics, ViewingStatistics, SourceStatistics, ServerStatistics)
_ANSWERS += (TrackerStatistics, Sample, BoxRow, TitleRow, InviteRow, MemberRow)


def section_on(command):
    sections = (REFERENCE / "commands.md").read_text("utf-8").split("\n## ")
    name = command.split()[0]
    [section] = [each for each in sections if name in re.findall(r"\w+", each.split("\n")[0])]
    return section


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_the_commands_section_has_every_option(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    shown = run_boxnet(*command.split(), "--help").out
    assert f"example:\n  boxnet {command}" in shown
    # --redis is with the tracker's options, and --preseed is only the opposite of --no-preseed.
    options = set(re.findall(r"--[a-z-]+", shown)) - {"--redis", "--preseed"}
    listed = set(re.findall(r"--[a-z-]+", section_on(command)))
    assert "--json" in options
    assert options - listed == set()


@pytest.mark.parametrize("group", ["popularity", "keys", "lab"])
def test_a_group_of_commands_has_an_example(group):
    assert f"example:\n  boxnet {group} " in run_boxnet(group, "--help").out


@pytest.mark.parametrize(
    ("page", "record"), [*(("http", each) for each in _ANSWERS), ("commands", Sizing)]
)
def test_every_json_field_is_listed(page, record):
    text = (REFERENCE / f"{page}.md").read_text("utf-8")
    assert [each.name for each in fields(record) if f"`{each.name}`" not in text] == []
