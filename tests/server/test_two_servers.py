"""Two real servers on one library folder, and a lone box, which has nobody else to ask."""

import pytest

from boxnet.wire.folders import load_publisher_key
from server.publishing.writing.folder_writer import FolderWriter
from tests.support.members import publish_noise
from tests.support.swarm import Daemon, Swarm, Video, wait_until

SMALL_VIDEOS = 24  # one server ranks first for all of them once in 8 million runs
UPLOAD = "16Mbit"


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("servers"), server={"upload": UPLOAD}) as swarm:
        second = swarm._add(Daemon, "server-2", "server", swarm.data, {"upload": UPLOAD})
        swarm.servers = [swarm.server, second]
        swarm.small = [publish(swarm, seed, 20_000, 1) for seed in range(SMALL_VIDEOS)]
        swarm.long = [publish(swarm, seed, 3_000_000, 12) for seed in (101, 102)]
        swarm.start()
        wait_until(lambda: swarm.tracker.stats()["servers"] == 2, "both servers")
        swarm.start(boxes=1)
        yield swarm


def publish(swarm, seed, size, seconds):
    folder, path = swarm.data / "server", swarm.folder / f"{seed}.mp4"
    writer = FolderWriter(folder / "library", load_publisher_key(folder))
    manifest, data = publish_noise(writer, size, seconds, seed)
    path.write_bytes(data)
    swarm.videos[manifest.id.hex()] = video = Video(path, manifest)
    return video


def blocks_sent(swarm):
    return [server.stats()["blocks_sent"] for server in swarm.servers]


def test_videos_spread_over_the_servers(swarm):
    for video in swarm.small:
        assert swarm.boxes[0].download(video) == video.data
    assert all(blocks_sent(swarm))


@pytest.mark.parametrize(("number", "fail"), [(0, Daemon.kill), (1, Daemon.freeze)])
def test_the_other_server_takes_over_in_mid_video(swarm, number, fail):
    video, before = swarm.long[number], blocks_sent(swarm)
    viewer = swarm.boxes[0].play(video)
    wait_until(lambda: viewer.received > video.size / 20)
    gains = [now - earlier for now, earlier in zip(blocks_sent(swarm), before, strict=True)]
    in_use = gains.index(max(gains))
    failed, other = swarm.servers[in_use], swarm.servers[1 - in_use]
    fail(failed)
    assert viewer.finish().data == video.data
    assert other.stats()["blocks_sent"] > before[1 - in_use] + gains[1 - in_use]

    failed.kill()
    failed.start()
    wait_until(lambda: swarm.tracker.stats()["servers"] == 2, "both servers")
