"""Loss, partitions and wrong clocks, with real daemons in network namespaces."""

from contextlib import contextmanager

import pytest

from tests.support.clips import CLIPS, clip_as
from tests.support.clocks import FalseClock
from tests.support.needs import need_program
from tests.support.netns import Lan
from tests.support.reading import read_from
from tests.support.swarm import Swarm, fetch, wait_until

YEAR_SECONDS = 365 * 24 * 3600
HICCUP_SECONDS = 0.5  # a busy machine causes this much; waiting for a dead link takes 2 s or more
ONE_IN_TWENTY = "numgen inc mod 20 == 7"


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    """The source has every video but `unshared`. The viewer has none."""
    with Lan() as lan, Swarm(tmp_path_factory.mktemp("faults"), lan.address) as swarm:
        paths = [clip_as("mkv", seconds=4 + each / 2, clip=CLIPS[1]) for each in range(6)]
        swarm.unshared, *swarm.shared = swarm.publish_all(paths)
        swarm.unseen = list(swarm.shared)
        swarm.viewers_host = lan.add_host()
        swarm.viewer = swarm.add_box(on=swarm.viewers_host, helps=False)
        swarm.source = swarm.add_box(on=lan.add_host(), helps=False)
        swarm.start()
        for video in swarm.unseen:
            assert swarm.source.download(video) == video.data
        wait_until(lambda: cached_titles(swarm) == len(swarm.unseen))
        yield swarm


@pytest.fixture
def video(swarm):
    swarm.wait_until_ready()
    return swarm.unseen.pop(0)


def cached_titles(swarm):
    return sum(bool(row["caches"]) for row in swarm.tracker.api("titles")["rows"])


def from_peers(box):
    return box.stats()["bytes_from_peers"]


@contextmanager
def dropping(swarm, *daemons, when=""):
    """Drop packets between the viewer and these daemons' ports, silently and both ways."""
    nft = (need_program("nft"),)

    def chain(hook, end):
        rules = "".join(
            f"ip {end}addr {host} tcp {end}port {port} {when} counter drop;"
            for host, port in (daemon.listen for daemon in daemons)
        )
        return f"chain {hook} {{ type filter hook {hook} priority 0; {rules} }};"

    host = swarm.viewers_host
    host.run(*nft, f"table inet fault {{ {chain('input', 's')} {chain('output', 'd')} }}")
    try:
        yield
        counters = host.run(*nft, "list ruleset")
        assert counters.count("packets 0 ") < counters.count("packets "), "nothing was dropped"
    finally:
        host.run(*nft, "delete table inet fault")


def test_a_box_joins_and_plays_with_its_clock_in_1970_and_after_it_jumps(swarm):
    box, (first, second, *_) = swarm.add_box(helps=False), swarm.shared
    clock = FalseClock(box)
    clock.move_to(60)
    swarm.start()
    assert "1970-01-01" in box.log
    viewer = box.play(first)
    wait_until(lambda: viewer.received)
    clock.move_by(YEAR_SECONDS)  # past the expiry of every box's certificate
    assert viewer.finish().data == first.data

    box.restart()  # so that its links are new
    swarm.wait_until_ready()
    assert box.play(second).finish().data == second.data
    assert from_peers(box) > 0
    box.stop()


def test_a_lossy_link_gives_the_true_video(swarm, video):
    with dropping(swarm, swarm.source, swarm.server, swarm.tracker, when=ONE_IN_TWENTY):
        assert swarm.viewer.play(video).finish().data == video.data
    assert swarm.viewer.stats()["banned"] == 0


def test_cut_off_from_the_tracker_a_box_plays_on(swarm, video):
    with dropping(swarm, swarm.tracker):
        viewer = swarm.viewer.play(video).finish()
    assert viewer.data == video.data
    assert viewer.stall_seconds < HICCUP_SECONDS


def test_the_server_fills_in_for_a_source_that_is_cut_off_in_mid_stream(swarm, video):
    box, before = swarm.viewer, from_peers(swarm.viewer)
    with dropping(swarm, swarm.source, when=f"quota over {video.size // 2} bytes"):
        viewer = box.play(video).finish()
    assert viewer.data == video.data
    assert viewer.stall_seconds < HICCUP_SECONDS
    assert 0 < from_peers(box) - before < video.size // 2


def test_cut_off_from_the_server_a_box_gets_video_and_manifest_from_a_peer(swarm, video):
    with dropping(swarm, swarm.server):
        assert swarm.viewer.play(video).finish().data == video.data


def test_known_peers_serve_while_the_tracker_is_down_and_announce_when_it_is_back(swarm, video):
    box = swarm.viewer
    assert read_from(box, video, 0, 1) == video.data[:1]
    wait_until(lambda: box.stats()["links"], "the viewer to meet the source")
    for daemon in (swarm.tracker, swarm.server):
        daemon.kill()
    assert box.play(video).finish().data == video.data
    status, reason = fetch(box.video_url(swarm.unshared))
    assert (status, b"server" in reason) == (503, True)
    swarm.tracker.start()
    wait_until(lambda: cached_titles(swarm) >= len(swarm.videos) - 1, "boxes to announce again")
    swarm.server.start()
