"""A whole cluster of real processes, whose parts are killed while boxes play."""

import pytest

from tests.support.clips import clip_as
from tests.support.services import S3Server
from tests.support.swarm import Daemon, Swarm, wait_until


@pytest.mark.long
def test_no_viewer_stalls_when_a_tracker_redis_and_a_server_die(tmp_path, redis, monkeypatch):
    shared = {"redis": redis.url, "preseed": "off"}
    with S3Server(tmp_path / "s3") as s3:
        s3.configure(monkeypatch)
        # A library that was published to a folder is served from a bucket that holds its files.
        origin = {"library": s3.url(), "upload": "12Mbit"}
        with Swarm(tmp_path / "swarm", tracker=shared, server=origin) as swarm:
            video = swarm.publish(clip_as("mp4", seconds=30))
            (swarm.data / "server" / "library").rename(s3.folder / "videos" / "library")
            second = swarm._add(Daemon, "tracker-2", "tracker", swarm.data, shared)
            servers = [swarm.server, swarm._add(Daemon, "server-2", "server", swarm.data, origin)]
            first, other, late = swarm.start(boxes=3)
            wait_until(lambda: second.stats()["boxes_online"] == 3, "the trackers to meet")
            wait_until(lambda: swarm.tracker.stats()["trackers"] == 2, "the trackers to meet")
            wait_until(lambda: swarm.tracker.stats()["servers"] == 2, "both servers")

            viewers = [first.play(video), other.play(video)]
            wait_until(lambda: all(each.received > video.size / 20 for each in viewers))
            swarm.tracker.kill()
            redis.kill()
            max(servers, key=lambda server: server.stats()["blocks_sent"]).kill()
            assert not any(each.done for each in viewers)
            redis.start()
            for viewer in viewers:
                assert viewer.finish().data == video.data
                assert viewer.stall_seconds == 0

            wait_until(lambda: second.stats()["boxes_linked"] == 3, "the boxes to fail over")
            assert late.play(video).finish().stall_seconds == 0
            assert late.stats()["bytes_from_peers"] > video.size / 2
            late.restart()  # its invite names only the tracker that is dead
            late.wait_until(lambda: late.stats()["tracker_connected"], "to recall the other")
            # Redis came back empty, and has been given the invite again.
            assert redis.command("KEYS", "*:table:invites")
