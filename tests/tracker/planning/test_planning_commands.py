import asyncio
import json
from datetime import UTC, datetime, timedelta

import pytest

from boxnet.cli.app import build_app
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog
from boxnet.wire.folders import load_publisher_key
from tests.support.planning import entry
from tracker.membership.new_network import found_network
from tracker.state.backends import STATE_FILE
from tracker.state.sqlite_state import SqliteState

TITLES = ["L’été", "Heat", "Twin", "Twin", "Red \x1b[31m\nalert"]


@pytest.fixture
def run(capsys):
    def run(*words):
        build_app()([str(word) for word in words], result_action="return_value")
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else out

    return run


@pytest.fixture
def table(tmp_path):
    def table(*rows):
        (tmp_path / "views.csv").write_text("\n".join(["title,views", *rows]), "utf-8")
        return tmp_path / "views.csv"

    return table


@pytest.fixture
def popularity(tmp_path, run):
    found_network(network := tmp_path / "network", ["127.0.0.1"])
    entries = [entry(number, title) for number, title in enumerate(TITLES)]
    catalog = Catalog.build(entries, 1, load_publisher_key(network / "server"))
    state = SqliteState(network / "tracker" / STATE_FILE, asyncio.to_thread)
    asyncio.run(state.write("catalog", {b"current": catalog.to_bytes()}))
    yield lambda *words: run("popularity", *words, "--data", network)
    asyncio.run(state.close())


def test_the_papers_model_prints_titles_by_box(run, table):
    options = ["--boxes", 2, "--capacity", 1, "--load", 0, "--model", "dyaberi"]
    path = table("rare,1", "hit,6", "fair,3")
    answer = run("plan", "--popularity", path, *options, "--json")
    assert answer["objective"] == pytest.approx(0.1)
    assert sorted(answer["boxes"]) == [["fair"], ["hit"]]
    assert "10.00%" in run("plan", "--popularity", path, *options)


def test_a_what_if_gives_the_server_share_and_copies(run, table):
    options = ["--boxes", 4, "--storage", "3GB", "--upload", "0", "--load", 80]
    path = table("rare,1", "hit,9")
    answer = run("plan", "--popularity", path, *options, "--json")
    assert answer["viewers"] == 4
    assert answer["titles"][0] == {"title": "hit", "share_of_views": 0.9, "copies": 4, "holders": 4}
    assert answer["server_share"] == pytest.approx(0.1 * 15 / 16, abs=0.002)
    assert "4 watching: 9.4%" in run("plan", "--popularity", path, *options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--boxes 0 --titles 5 --capacity 1", "--boxes"),
        ("--boxes 5 --titles 5", "--capacity or --storage"),
        ("--boxes 5 --capacity 1", "--popularity FILE.csv or --titles"),
        ("--boxes 5 --titles 5 --capacity nan", "--capacity"),
        ("--boxes 5 --titles 5 --capacity 1 --load nan", "--load"),
        ("--boxes 5 --titles 5 --capacity 1 --bitrate unlimited", "--bitrate"),
        ("--boxes 5 --titles 5 --capacity 1 --upload 5", "--upload: .* 5Mbit"),
        ("--boxes 5 --titles 5 --capacity 1.5 --model dyaberi", "whole number"),
        ("--boxes 5 --popularity absent.csv --capacity 1", "Cannot read absent.csv"),
    ],
)
def test_a_mistake_names_the_option(run, options, message):
    with pytest.raises(BoxnetError, match=message):
        run("plan", *options.split())


def test_imports_and_pins_show(popularity, table):
    answer = popularity("import", table("l'ÉTÉ,10", "Soon,5", "file3.mp4,900", "heat,90"), "--json")
    assert answer == {"imported": 3, "skipped": [{"row": 3, "title": "Soon"}]}
    popularity("pin", "02020202")
    popularity("pin", "Heat")
    popularity("unpin", "HEAT")
    videos = popularity("show", "--json")["videos"]
    assert [video["id"][:2] for video in videos[:3]] == ["03", "01", "00"]
    assert [video["id"][:2] for video in videos if video["pinned"]] == ["02"]
    assert "Red  [31m alert" in popularity("show")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Heat,1", "Twin,1"], "row 3: 'Twin' names 2 videos.*020202020202"),
        (["Heat,1", "file1,1"], "rows 2 and 3 name the same video"),
        (["Soon,1"], "No row"),
    ],
)
def test_a_refused_import_keeps_the_last(popularity, table, rows, message):
    popularity("import", table("file4,100"))
    with pytest.raises(BoxnetError, match=message):
        popularity("import", table(*rows))
    assert popularity("show", "--json")["videos"][0]["title"] == TITLES[4]


def test_a_premiere_is_announced_shown_and_called_off(popularity):
    start = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=30)
    said = popularity("announce", "heat", "--at", start.isoformat(), "--audience", 40, "--json")
    assert (said["title"], said["premiere_at"]) == ("Heat", start.timestamp())
    shown = popularity("show", "--json")
    assert (shown["videos"][0]["title"], shown["load"]) == ("Heat", pytest.approx(0.5))
    assert f"{start.astimezone():%Y-%m-%d %H:%M}" in popularity("show")
    assert popularity("unpin", "heat", "--json")["premiere_at"] is None
    for words, cause in [
        (["--at", "Friday"], "not a time"),
        (["--at", "2001-01-01 20:00"], "has passed"),
        (["--at", start.isoformat(), "--audience", 400], "percentage"),
    ]:
        with pytest.raises(BoxnetError, match=cause):
            popularity("announce", "heat", *words)
