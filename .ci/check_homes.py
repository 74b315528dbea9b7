"""The workloads of benchmarks/homes.py, made small: who met whom, and where the bytes came from.

Nothing is timed. The benchmark itself fails if a viewer gets other bytes than the video's.
"""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.support.homes.floor import can_meet
from tests.support.testbed import Router

SECONDS = 12


def play(workload, viewers=4, seconds=SECONDS):
    """The benchmark's rows for the systems, and for the boxes."""
    options = f"{workload} --viewers {viewers} --seconds {seconds} --boxes --json"
    argv = [sys.executable, "-m", "benchmarks.homes", *options.split()]
    printed = subprocess.check_output(argv, cwd=Path(__file__).parents[1], text=True)
    print(printed)
    tables = json.loads(printed)
    systems, boxes = tables[workload], tables[f"{workload} boxes"]
    received = sum(box["percent_from_server"] for box in boxes) / viewers
    assert systems[0]["server_percent"] >= received >= 99 / viewers, "The counts disagree."
    return systems, boxes


def links(boxes):
    """The routers at the two ends of each."""
    return [
        (Router(box["router"]), Router(boxes[number - 1]["router"]))
        for box in boxes
        for number in box["connected_to"]
    ]


def copies_from_boxes(boxes):
    return sum(box["percent_uploaded"] for box in boxes) / 100


@pytest.mark.parametrize(
    ("workload", "viewers"), [("homes", 4), ("lossy", 4), ("thin-server", 8), ("household", 4)]
)
def test_all_boxes_meet_and_spare_the_server(workload, viewers):
    [boxnet], boxes = play(workload, viewers)
    assert all(box["connected_to"] for box in boxes)
    assert copies_from_boxes(boxes) > 0.5
    assert boxnet["server_percent"] < 95


def test_in_mixed_homes_only_those_meet_that_can():
    [boxnet], boxes = play("mixed")
    assert all(itertools.starmap(can_meet, links(boxes)))
    assert {(Router.RANDOM, Router.OPEN), (Router.DROPS, Router.DROPS)} <= set(links(boxes))
    assert boxnet["server_percent"] < 95


def test_on_slow_lines_boxes_and_nginx_both_deliver():
    [_, nginx], boxes = play("slow-line", viewers=3, seconds=4)
    assert 100 < nginx["server_percent"] < 150
    assert len(boxes) == 3
