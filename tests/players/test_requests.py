"""What players do over HTTP, against real daemons. Each test has a video that no box has seen."""

import signal
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from random import Random

import pytest

from boxnet import limits
from boxnet.media.time_index import TimeIndex
from tests.support.clips import CLIPS, clip_as
from tests.support.clocks import FalseClock
from tests.support.reading import (
    cached_segments,
    connect,
    read_from,
    reading,
    received_bytes,
    stored_video_bytes,
)
from tests.support.swarm import Swarm, wait_until
from tests.support.usage import usage_of
from tests.support.viewer import Viewer

SMALL_STORAGE_BYTES = 4_000_000
CHUNK_BYTES = 100_000


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("requests")) as swarm:
        paths = [clip_as("mkv", seconds=60 + each, clip=CLIPS[1]) for each in range(4)]
        *swarm.unseen, swarm.large = swarm.publish_all([*paths, clip_as("mkv", seconds=210)])
        swarm.add_box(helps=False)
        swarm.add_box(helps=False, storage=f"{SMALL_STORAGE_BYTES}B")
        swarm.start()
        yield swarm


@pytest.fixture
def box(network):
    wait_until(lambda: not network.boxes[0].stats()["viewings"], "earlier tests to end")
    return network.boxes[0]


@pytest.fixture
def small_box(network):
    wait_until(lambda: not network.boxes[1].stats()["viewings"], "earlier tests to end")
    return network.boxes[1]


@pytest.fixture
def video(network):
    return network.unseen.pop()


def test_a_first_request_at_60_percent_fetches_from_there(box, video):
    start = video.size * 6 // 10
    assert read_from(box, video, start, CHUNK_BYTES) == video.data[start : start + CHUNK_BYTES]
    first = start // video.manifest.geometry.segment_bytes
    wait_until(lambda: first in cached_segments(box, video))
    assert min(cached_segments(box, video)) == first


@pytest.mark.long
def test_200_aborted_requests_leave_the_box_idle(network, box, video):
    assert read_from(box, video, video.size - 1, 1) == video.data[-1:]  # dials the server
    wait_until(lambda: not box.stats()["viewings"])
    idle, random = usage_of(box), Random(1)

    def abort_fifty(*, once_waiting):
        with ExitStack() as stack:
            for _ in range(50):
                connection = stack.enter_context(closing(connect(box)))
                start = random.randrange(video.size // 2)
                connection.request("GET", f"/videos/{video.id}", None, {"Range": f"bytes={start}-"})
            if once_waiting:
                wait_until(lambda: box.stats()["readers"] == 50)
            else:
                assert connection.getresponse().read(1)
        wait_until(lambda: box.stats()["readers"] == 0)

    network.server.freeze()
    try:
        abort_fifty(once_waiting=True)
    finally:
        network.server.process.send_signal(signal.SIGCONT)
    for _ in range(3):
        abort_fifty(once_waiting=False)

    def is_idle():
        now = usage_of(box)
        return now.tasks <= idle.tasks and now.descriptors <= idle.descriptors

    wait_until(is_idle, f"a return to {idle}")
    assert box.stats()["viewings"] == []
    wait_until(lambda: network.server.stats()["blocks_queued"] == 0)
    assert box.download(video) == video.data


@pytest.mark.long
def test_a_video_ten_times_the_cache_is_fetched_as_it_is_read_and_again_on_rewinding(
    network, small_box
):
    video, data, before = network.large, network.large.data, received_bytes(small_box)
    assert video.size > 10 * SMALL_STORAGE_BYTES
    step = video.size // 20
    with reading(small_box, video, query="?download=1") as response:
        for at in range(0, video.size, step):
            assert response.read(step) == data[at : at + step]
            assert received_bytes(small_box) - before < at + step + limits.MAX_UNWRITTEN_BYTES
    wait_until(lambda: 0 < stored_video_bytes(small_box) <= SMALL_STORAGE_BYTES)

    rewind_to = video.size // 10
    segment = rewind_to // video.manifest.geometry.segment_bytes
    assert segment not in cached_segments(small_box, video)
    assert read_from(small_box, video, rewind_to, CHUNK_BYTES) == data[rewind_to:][:CHUNK_BYTES]


def test_two_readers_with_a_small_cache_do_not_evict_each_other(network, small_box):
    video, data, before = network.large, network.large.data, received_bytes(small_box)
    starts, length = (video.size // 10, video.size * 8 // 10), video.size // 6
    with ExitStack() as stack:
        responses = {
            start: stack.enter_context(reading(small_box, video, start, "?speed=16"))
            for start in starts
        }
        for offset in range(0, length, CHUNK_BYTES):
            for start, response in responses.items():
                at = start + offset
                assert response.read(CHUNK_BYTES) == data[at : at + CHUNK_BYTES]
        # Nothing is fetched twice: all is either read, or in the window just ahead.
        assert received_bytes(small_box) - before < 2 * length + limits.MAX_UNWRITTEN_BYTES // 2


def test_twice_the_speed_is_clocked_so_and_does_not_stall(box, video):
    def playhead():
        return max((each["playhead_seconds"] for each in box.stats()["viewings"]), default=0)

    halved = TimeIndex((at, seconds / 2) for at, seconds in video.manifest.time_index.points)
    viewer = Viewer(f"{box.video_url(video)}?speed=2", replace(video.manifest, time_index=halved))
    first = wait_until(playhead)
    first_at = time.monotonic()
    wait_until(lambda: playhead() > first + 1)
    passed_seconds = time.monotonic() - first_at
    assert playhead() - first > 1.9 * passed_seconds
    viewer.leave()
    assert viewer.data == video.data[: viewer.received]
    assert viewer.stall_seconds < 0.5  # what a busy machine causes


def test_playback_goes_on_after_a_pause_longer_than_every_timeout(network):
    video, data = network.large, network.large.data
    box = network.add_box(helps=False)
    clock = FalseClock(box, timers=True)
    network.start()
    playheads = []

    def is_held_back():
        [viewing] = box.stats()["viewings"]
        playheads.append(viewing["playhead_seconds"])
        # At this speed, a playhead that runs moves by over 0.8 s between two looks.
        is_still = len(playheads) > 10 and playheads[-1] - playheads[-11] < 5
        return is_still and viewing["lead_seconds"] > 3

    with reading(box, video, query="?speed=16") as response:
        assert response.read(CHUNK_BYTES) == data[:CHUNK_BYTES]
        wait_until(is_held_back, "the socket's buffers to fill")
        for minutes in (2, 10, 60):
            clock.move_by(60 * minutes)
            assert box.stats()["readers"] == 1
        past_any_lead = video.size // 2
        assert received_bytes(box) < past_any_lead
        assert response.read(past_any_lead) == data[CHUNK_BYTES:][:past_any_lead]
    box.stop()


def test_head_fetches_nothing_and_ranges_follow_on_the_same_connection(box, video):
    data, size, before = video.data, video.size, received_bytes(box)
    with closing(connect(box)) as connection:

        def ask(method, wanted=None):
            headers = {"Range": f"bytes={wanted}"} if wanted else {}
            connection.request(method, f"/videos/{video.id}", headers=headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()

        for _ in range(2):
            status, headers, _ = ask("HEAD")
            assert (status, headers["Content-Length"]) == (200, str(size))
            assert headers["Content-Type"] == "video/x-matroska"
        assert (received_bytes(box), box.stats()["viewings"]) == (before, [])

        first_socket = connection.sock
        for wanted, start, stop in [
            ("0-1", 0, 2),
            ("-100", size - 100, size),
            ("0-0", 0, 1),
            (f"{size - 1000}-{size + 9999}", size - 1000, size),
        ]:
            status, headers, body = ask("GET", wanted)
            assert (status, body) == (206, data[start:stop])
            assert headers["Content-Range"] == f"bytes {start}-{stop - 1}/{size}"
        status, headers, _ = ask("GET", f"{size}-")
        assert (status, headers["Content-Range"]) == (416, f"bytes */{size}")
        assert connection.sock is first_socket
