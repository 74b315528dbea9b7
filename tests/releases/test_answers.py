"""Every route, JSON key and metric that a release had is still there.

The same things are asked of a network of each, and today's answers must hold all of the old ones.
"""

import http.client
import json
import subprocess
from contextlib import closing

from tests.releases.network import TODAY, Network
from tests.releases.shapes import series, shape
from tests.support.clips import clip_as, real_clip
from tests.support.swarm import PATIENCE_SECONDS, clean_environment

EVERY_DAEMON = ["healthz", "api/stats", "metrics"]
TRACKER = ["", "api/boxes", "api/titles", "api/boxes?search=idle&offset=0&limit=2"]
TRACKER += [f"api/boxes?order={each}" for each in ("state", "id", "zone", "reachable", "upload")]
TRACKER += [f"api/boxes?order={each}" for each in ("disk", "preseeding")]
TRACKER += [f"api/titles?order={each}" for each in ("viewers", "title", "helpers", "caches")]
TRACKER += [f"api/titles?order={each}" for each in ("coverage", "preseeding")]
BOX = ["", "playlist.m3u", "api/videos", "api/catalog", "api/videos/{id}", "api/videos/{id}/poster"]
BOX += ["videos/{id}", "videos/{id}/Film.mp4", "videos/{id}.mp4", "videos/{id}?download=1"]
BOX += ["videos/{id}?speed=2"]
HEADERS = ("Accept-Ranges", "Content-Disposition", "Content-Range", "ETag", "Last-Modified")


def test_routes_metrics_and_the_json_of_commands(release, tmp_path):
    old, new = _survey(release, tmp_path / "old"), _survey(TODAY, tmp_path / "new")
    assert "box api/stats.viewings[].sources[].grants: number" in old
    assert sorted(old - new) == []


def test_the_json_of_commands_that_need_no_network(release, tmp_path):
    (tmp_path / "views.csv").write_text("title,views\nA,900\nB,100\nC,50\n")
    for command in (
        "plan --titles 5 --boxes 4 --capacity 2 --load 2",
        "plan --popularity views.csv --boxes 4 --capacity 2 --load 2 --model dyaberi",
        "size --boxes 1000 --upload 5Mbit --storage 100GB",
        "lab paper zhao --quick",
    ):
        old, new = (
            shape(json.loads(subprocess.check_output([*program, *command.split(), "--json"])))
            for program in (release, TODAY)
        )
        assert sorted(old - new) == [], command


def test_the_line_that_the_demo_prints(release):
    def first_line(program):
        argv = [*program, "demo", "--json", "--port", "0", "--boxes", "1", "--video", real_clip()]
        with subprocess.Popen(argv, stdout=subprocess.PIPE, env=clean_environment()) as demo:
            try:
                return shape(json.loads(demo.stdout.readline()))
            finally:
                demo.terminate()

    assert sorted(first_line(release) - first_line(TODAY)) == []


def _survey(program, folder):
    with Network(folder, program) as network:
        film = network.publish_film()
        long = network.publish_video(clip_as(seconds=90))
        source, box = network.add_box(), network.add_box(upload="5Mbit", zone="attic")
        network.start()
        network.check_plays(source, long, "?download=1")
        tracker = network.tracker
        tracker.wait_until(
            lambda: any(row["caches"] for row in tracker.api("titles")["rows"]), "to see the cache"
        )
        tracker.wait_until(lambda: tracker.stats()["history"], "to have a history")

        facts = set()
        [subtitles] = box.api(f"videos/{film}")["subtitles"]
        for route in (*BOX, subtitles["path"].lstrip("/")):
            facts |= _ask(box, route, id=film)
        facts |= _ask(box, "videos/{id}", "HEAD", id=film)
        facts |= _ask(box, "videos/{id}", headers={"Range": "bytes=5-9"}, id=film)
        with closing(_connect(box)) as paused:  # so that the statistics show a viewing
            paused.request("GET", f"/videos/{long}")
            paused.getresponse().read(1)
            box.wait_until(
                lambda: any(each["sources"] for each in box.stats()["viewings"]), "to have a source"
            )
            for daemon in (box, tracker, network.server):
                facts = facts.union(*(_ask(daemon, route) for route in EVERY_DAEMON))
            playhead = {"playhead_seconds": 1, "speed": 1}
            facts |= _ask(box, "api/videos/{id}/playhead", "POST", playhead, id=long)
        facts = facts.union(*(_ask(tracker, route) for route in TRACKER))
        facts |= _ask(tracker, "api/preseed", "POST", {})
        return facts.union(*_printed(network, box, film))


def _printed(network, box, film):
    """The shape of what each command prints with --json."""
    views = network.folder / "views.csv"
    views.write_text("title,views\nFilm,900\nUnknown,100\n")
    for name, *arguments in (
        ("videos",),
        ("get", film, "--output", network.folder / "saved.mp4"),
        ("doctor", "--data", box.data),
    ):
        yield shape(network.run(name, *arguments, "--box", box.url), name)
    yield shape(network.run("status", network.server.url), "status")
    for name, *arguments in (
        ("publish", real_clip()),
        ("popularity import", views),
        ("popularity pin", film),
        ("popularity show",),
        ("popularity unpin", film),
        ("invite", "--uses", 2, "--expires", "1h"),
        ("revoke", box.stats()["id"]),
        ("invite --list",),
        ("unpublish", film),
    ):
        yield shape(network.operate(*name.split(), *arguments), name)


def _connect(daemon):
    return http.client.HTTPConnection(daemon.url.removeprefix("http://"), timeout=PATIENCE_SECONDS)


def _ask(daemon, route, method="GET", sent=None, headers=None, **names):
    with closing(_connect(daemon)) as connection:
        if sent is not None:
            sent, headers = json.dumps(sent), {"Content-Type": "application/json"}
        connection.request(method, "/" + route.format(**names), sent, headers or {})
        response = connection.getresponse()
        body = response.read()
    where = f"{daemon.name.partition('-')[0]} {route}"
    assert response.status < 300, f"{where}: {response.status} {body[:300]!r}"
    kind = response.headers.get_content_type()
    facts = {f"{where} {method} {response.status} {kind}"}
    facts |= {f"{where} {method} {name}" for name in HEADERS if name in response.headers}
    if route == "metrics":
        return facts | series(body.decode(), where)
    return facts | (shape(json.loads(body), where) if kind == "application/json" else set())
