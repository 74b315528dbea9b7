"""The week: its workload, and a tiny one with the real daemons."""

import json
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import pytest

from boxnet.errors import BoxnetError
from swarmlab import scenario
from swarmlab.week.agenda import DAY, EVENING, HOUR, NIGHT, draw, nights_off

WEEK = scenario.load("week")
AGENDA = draw(WEEK, WEEK.week, 0)
TINY = [
    "boxes.0.count=4",
    "boxes.0.upload=4Mbit",
    "videos.titles=2",
    "videos.seconds=1800",
    "week.days=2",
    "week.compression=240",
    "week.new_titles_per_day=1",
    "week.views_per_day=3",
    "week.off_share=0.25",
]


def test_households_watch_as_the_scenario_says():
    views = AGENDA.views
    assert len(views) == pytest.approx(1050, abs=5)
    evening = [view for view in views if EVENING[0] <= view.at % DAY < EVENING[1]]
    assert len(evening) / len(views) == pytest.approx(0.7, abs=0.05)
    given_up = [view.seconds for view in views if view.seconds < 3600]
    assert len(given_up) / len(views) == pytest.approx(1 / 3, abs=0.05)
    assert max(given_up) <= 360
    for one, then in pairwise(sorted(views, key=lambda view: (view.box, view.at))):
        assert one.box != then.box or one.at + one.seconds < then.at


def test_new_titles_enter_near_the_top_and_fade():
    assert list(AGENDA.published) == list(range(100, 114))
    ages = Counter(
        (view.at - AGENDA.published[view.title]) // DAY
        for view in AGENDA.views
        if view.title >= 100
    )
    assert min(ages) == 0
    assert ages[0] / 14 > 3  # views a day, where the mean title has 1.4
    assert ages[4] / 6 < 0.7 * ages[0] / 14


def test_a_tenth_of_the_boxes_are_off_each_night_and_nobody_watches_those():
    nights = nights_off(WEEK.week, 100, AGENDA.views, 0)
    assert Counter(at for box in nights for at in box) == {
        day * DAY + 23 * HOUR: 10 for day in range(7)
    }
    for view in AGENDA.views:
        for off in nights[view.box]:
            assert view.at + view.seconds <= off or view.at >= off + NIGHT[1] - NIGHT[0]


@pytest.mark.parametrize(
    ("change", "advice"),
    [("storage.deliver=true", "Remove the others"), ("videos.seconds=60", "week.compression")],
)
def test_what_a_week_cannot_do_is_refused(change, advice):
    with pytest.raises(BoxnetError, match=advice):
        scenario.load("week", [change])


@pytest.mark.long
def test_a_tiny_week_runs_beside_one_with_no_preseeding(tmp_path):
    changes = [word for change in TINY for word in ("--set", change)]
    command = [sys.executable, "-m", "boxnet", "lab", "run", "week", "--json", "--report", "w.html"]
    done = subprocess.run([*command, *changes], cwd=tmp_path, capture_output=True, check=True)
    metrics = json.loads(done.stdout)
    assert (metrics["unfinished"], metrics["stall_seconds"]) == (0, 0)
    assert metrics["floor_share"] < metrics["unseeded_total_server_share"] < 1
    assert 0 < metrics["preseed_share"] < metrics["total_server_share"]
    assert metrics["evening_server_share"] < metrics["unseeded_evening_server_share"]
    assert (tmp_path / "w.html").read_text(encoding="utf-8").count("<polyline") == 9
