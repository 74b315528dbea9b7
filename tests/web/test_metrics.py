import re
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from boxnet.box.api import ViewingStatistics
from boxnet.web.app import box_app
from server.http import server_app
from server.statistics import ServerStatistics
from tests.support.file_videos import FileVideos, blank, serving
from tests.support.listed_tracker import ListedTracker, dashboard_of, enrolment_of
from tests.support.needs import need_program

RULES = Path(__file__).parents[2] / "deploy" / "prometheus"


def box():
    videos = FileVideos()
    videos.state = replace(
        videos.state,
        bytes_from_peers=12,
        reachable=True,
        upload_bytes_per_second=1e6,
        viewings=(blank(ViewingStatistics),),
    )
    return box_app(videos)


def server():
    view = SimpleNamespace(statistics=lambda: blank(ServerStatistics, bytes_sent=12))
    return server_app(view, enrolment_of().trust)


def tracker():
    return dashboard_of(ListedTracker(12), None)


@pytest.mark.parametrize(
    ("make_app", "field", "series"),
    [
        (box, "bytes_from_peers", 'boxnet_box_received_bytes_total{source="peers"}'),
        (server, "bytes_sent", "boxnet_server_sent_bytes_total"),
        (tracker, "boxes_online", "boxnet_tracker_boxes_online"),
    ],
)
async def test_health_statistics_and_metrics(client, make_app, field, series):
    async with serving(make_app()) as url:
        assert (await client.get(f"{url}/healthz")).status == 200
        assert (await (await client.get(f"{url}/api/stats")).json())[field] == 12
        text = await (await client.get(f"{url}/metrics")).text()
    assert f"{series} 12.0" in text.splitlines()
    command = [need_program("promtool"), "check", "metrics"]
    subprocess.run(command, input=text, text=True, check=True)


async def test_every_metric_that_an_alert_names_is_exported(client):
    exported = {"up"}  # which Prometheus adds
    for make_app in (server, tracker):
        async with serving(make_app()) as url:
            text = await (await client.get(f"{url}/metrics")).text()
        exported |= set(re.findall(r"(?m)^\w+", text))
    rules = (RULES / "boxnet-alerts.yml").read_text()
    named = set(re.findall(r"\b(?:boxnet|process)_\w+", rules))
    assert len(named) > 20
    assert named - exported == set()


@pytest.mark.long
def test_every_alert_fires_when_it_should_and_not_before():
    for words in ("check config prometheus.yml", "test rules boxnet-alerts.test.yml"):
        subprocess.run([need_program("promtool"), *words.split()], cwd=RULES, check=True)
    alerts = re.findall(r"alert: (\w+)", (RULES / "boxnet-alerts.yml").read_text())
    tested = re.findall(r"alertname: (\w+)", (RULES / "boxnet-alerts.test.yml").read_text())
    assert sorted(tested) == sorted(2 * alerts)
