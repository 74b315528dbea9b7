"""Boxes serving each other, on real processes."""

import pytest

from boxnet.coding import encode_stripes, load_codec
from boxnet.store import formats
from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.swarm import wait_until


def shelve(swarm, box, video, stripes):
    """Put whole stripes on the disk of a box that has joined and is stopped."""
    library, geometry, codec = swarm.library(), video.manifest.geometry, load_codec("auto")
    folder = box.data / "store" / video.id
    folder.mkdir(parents=True)
    (folder / formats.MANIFEST).write_bytes(library.signed_manifest(video.manifest.id))
    for page in range(geometry.pages):
        sources = [library.segment(video.manifest.id, at) for at in geometry.page_segments(page)]
        coded = [encode_stripes(codec, blocks, stripes) for blocks in sources]
        for stripe, blocks in zip(stripes, zip(*coded, strict=True), strict=True):
            run = formats.pack_run(library.hash_page(video.manifest.id, stripe, page), blocks)
            (folder / formats.run_name(stripe, page)).write_bytes(b"".join(run))


def title_row(swarm):
    [row] = swarm.tracker.api("titles")["rows"]
    return row


def coded_holders(swarm, video, count):
    """Boxes that between them hold just enough stripes to decode, and no source stripe."""
    blocks = video.manifest.geometry.segment_blocks
    holders = swarm.start(boxes=count)
    for number, holder in enumerate(holders):
        holder.stop()
        shelve(swarm, holder, video, range(blocks + number, 2 * blocks, count))
        (holder.data / "store" / "allocation").unlink(missing_ok=True)  # it keeps what it finds
        holder.launch()
    swarm.wait_until_ready()
    wait_until(lambda: title_row(swarm)["distinct_stripes"] == blocks, "the stripes to be known")
    return holders


def test_a_greedy_second_box_takes_nine_tenths_from_the_first(swarm):
    video = swarm.publish(clip_as(seconds=60))
    first, second = swarm.start(boxes=2)
    assert first.download(video) == video.data
    sent_before = swarm.server.stats()["bytes_sent"]

    assert second.play(video).finish().data == video.data
    assert second.stats()["bytes_from_peers"] >= 0.9 * video.size
    assert first.stats()["bytes_uploaded"] >= 0.9 * video.size
    assert swarm.server.stats()["bytes_sent"] - sent_before <= 0.1 * video.size


@pytest.mark.long
def test_coded_stripes_alone_serve_a_whole_video(swarm):
    video = swarm.publish(clip_as(seconds=20))
    box = swarm.add_box()
    holders = coded_holders(swarm, video, 3)
    swarm.server.stop()

    assert box.play(video).finish().data == video.data
    assert box.stats()["bytes_from_server"] == 0
    assert all(holder.stats()["bytes_uploaded"] > video.size / 4 for holder in holders)


@pytest.mark.long
def test_a_swarm_runs_on_galois(swarm):
    """One box decodes coded stripes, and another gets the video from that one."""
    video = swarm.publish(clip_as())
    swarm.server.argv += ["--codec", "galois"]
    first, second = (swarm.add_box(codec="galois") for _ in range(2))
    swarm.start()
    holder = coded_holders(swarm, video, 1)[0]
    swarm.server.stop()
    assert first.play(video).finish().data == video.data
    holder.stop()
    assert second.play(video).finish().data == video.data
    assert {box.stats()["codec"] for box in (first, second)} == {"galois"}


def test_killing_a_source_in_mid_stream_causes_no_stall(swarm):
    video = swarm.publish(clip_as(seconds=15))
    # Little more than the bitrate, so that the viewer has little lead when the source dies.
    source = swarm.add_box(upload=f"{1.5 * video.manifest.bytes_per_second:.0f}B/s")
    [box] = swarm.start(boxes=1)
    assert source.download(video) == video.data

    viewer = box.play(video)
    wait_until(lambda: box.stats()["bytes_from_peers"] > video.size / 5, "the source to be used")
    source.kill()
    assert viewer.received < 0.7 * video.size
    assert viewer.finish().data == video.data
    assert viewer.stall_seconds == 0


def test_a_box_keeps_to_its_upload(swarm):
    video = swarm.publish(clip_as())
    bytes_per_second = 300_000
    source = swarm.add_box(upload=f"{bytes_per_second}B/s")
    [box] = swarm.start(boxes=1)
    assert source.download(video) == video.data
    swarm.server.stop()

    viewer = box.play(video).finish()
    assert viewer.data == video.data
    burst_seconds = 0.25
    assert video.size <= bytes_per_second * (viewer.seconds + burst_seconds)


@pytest.mark.long
def test_a_new_box_finds_its_rate_keeps_to_its_month_and_an_old_one_keeps_its_default(swarm):
    video = swarm.publish(clip_as())
    month_bytes = video.size // 2
    source = swarm.add_box(upload=None, monthly_upload=f"{month_bytes}B")
    [box] = swarm.start(boxes=1)
    assert source.stats()["uplink"]["limit_bytes_per_second"] is None
    assert source.download(video) == video.data
    swarm.server.stop()
    viewer = box.play(video)
    source.wait_until(lambda: not source.stats()["upload_bytes_per_second"], "to use up its month")
    viewer.leave()
    assert month_bytes / 2 < source.stats()["bytes_uploaded"] < 1.1 * month_bytes

    source.stop()
    (source.data / "defaults").unlink()  # as release 1 left it
    stats = source.start().stats()
    assert stats["upload_bytes_per_second"] == 0 and stats["uplink"]["keeps_old_default"]
    assert "Limited to 2 Mbit. Sent " in run_boxnet("status", "--box", source.url).out
    assert "monthly limit" in run_boxnet("doctor", "--box", source.url).out
