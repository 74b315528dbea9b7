"""Starting, restarting, and a catalog that changes."""

import time
from contextlib import suppress

from tests.support.clips import clip_as
from tests.support.swarm import fetch, wait_until


def stored_bytes(box):
    total = 0
    for path in (box.data / "store").rglob("*"):
        with suppress(FileNotFoundError):  # evicted meanwhile
            total += path.stat().st_size if path.is_file() else 0
    return total


def test_start_order_does_not_matter(swarm):
    video = swarm.publish(clip_as())
    box = swarm.add_box().launch()
    wait_until(lambda: "Waiting for the tracker" in box.log)
    swarm.server.start()
    swarm.tracker.start()
    swarm.wait_until_ready()
    assert box.play(video).finish().data == video.data


def test_a_killed_box_keeps_its_identity_and_store(swarm):
    video = swarm.publish(clip_as())
    [box] = swarm.start(boxes=1)
    identity = box.stats()["id"]
    assert box.download(video) == video.data
    segments = video.manifest.geometry.segments
    wait_until(lambda: len(list((box.data / "store" / video.id).glob("c*"))) == segments)
    for daemon in (box, swarm.server, swarm.tracker):
        daemon.kill()

    at = box.argv.index("--join")
    del box.argv[at : at + 2]
    box.start()
    assert box.stats()["id"] == identity
    assert box.play(video).finish().data == video.data


def test_a_box_keeps_to_its_storage(swarm):
    video = swarm.publish(clip_as(seconds=60))
    limit_bytes = video.size // 5
    [box] = swarm.start(boxes=1, storage=f"{limit_bytes}B")
    viewer = box.play(video, query="?download=1")
    wait_until(lambda: viewer.done)
    assert viewer.finish().data == video.data
    wait_until(lambda: limit_bytes / 2 < stored_bytes(box), "the cache to fill")
    box.stop()
    assert stored_bytes(box) <= limit_bytes


def test_a_new_video_is_offered_within_5_s_and_an_unpublished_one_goes(swarm):
    [box] = swarm.start(boxes=1)
    video = swarm.publish(clip_as())
    published_at = time.monotonic()
    wait_until(lambda: video.id in box.listed())
    assert time.monotonic() - published_at < 5
    assert box.download(video) == video.data
    wait_until(lambda: stored_bytes(box) > video.size)

    swarm.unpublish(video)
    wait_until(lambda: not box.listed())
    assert fetch(box.video_url(video))[0] == 404
    wait_until(lambda: not (box.data / "store" / video.id).exists(), "it to leave the disk")
