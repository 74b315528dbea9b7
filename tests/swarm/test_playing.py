"""Real clips through real processes."""

import socket
import subprocess

import pytest

from tests.support.clips import CONTAINERS, clip_as
from tests.support.needs import need, need_program
from tests.support.netns import Lan
from tests.support.swarm import Swarm


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    """A box, and a real clip published in every container."""
    with Swarm(tmp_path_factory.mktemp("clips")) as swarm:
        videos = swarm.publish_all([clip_as(container) for container in CONTAINERS])
        [box] = swarm.start(boxes=1)
        yield box, dict(zip(CONTAINERS, videos, strict=True))


def frames(source, *seek):
    """A checksum of each picture that ffmpeg decodes."""
    command = [need_program("ffmpeg"), "-nostdin", "-v", "error", *seek, "-i", str(source)]
    environment = {"no_proxy": "*"}
    done = subprocess.run(
        [*command, "-an", "-f", "framecrc", "-"], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return [line for line in done.stdout.splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("container", CONTAINERS)
def test_ffmpeg_seeks_a_clip_that_then_comes_out_byte_for_byte(shelf, container):
    box, videos = shelf
    video = videos[container]
    # MPEG-TS has no index, and this clip's only key frame is its first.
    seek = () if container == "ts" else ("-ss", "4")
    decoded = frames(box.video_url(video), *seek)
    assert len(decoded) > 10
    assert decoded == frames(video.path, *seek)
    assert box.play(video).finish().data == video.data


@pytest.mark.long
def test_a_swarm_runs_on_ipv6(tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError as error:
        need(False, f"IPv6 loopback does not work: {error}")
    with Swarm(tmp_path, "::1") as swarm:
        video = swarm.publish(clip_as())
        first, second = swarm.start(boxes=2)
        assert first.download(video) == video.data
        swarm.server.stop()
        assert second.play(video).finish().data == video.data


def test_a_box_on_another_host_needs_only_the_invite(tmp_path):
    with Lan() as lan, Swarm(tmp_path, lan.address) as swarm:
        video = swarm.publish(clip_as())
        near = swarm.add_box()
        far = swarm.add_box(on=lan.add_host(), listen=None, upload=None, storage=None)
        swarm.start()
        assert far.play(video).finish().data == video.data
        assert far.stats()["reachable"]
        swarm.server.stop()
        assert near.play(video).finish().data == video.data
