"""What makes the data path fast must not lose or misplace a byte."""

import asyncio
from random import Random

import pytest

from boxnet import bits, limits
from boxnet.store import formats
from swarmlab.faults.stage import slow_work
from tests.support.lab import SEGMENT_BYTES, fill, simulated, stage_of, started


@simulated
async def test_a_download_waits_for_a_slow_disk_and_is_stored_whole(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNWRITTEN_BYTES", 8 * SEGMENT_BYTES)
    stage = stage_of(1, 40)
    [home] = stage.homes
    home.offload = slow_work(Random(0), 0.5)
    await stage.start()
    await fill(stage, home)
    assert home.box.store.space.shelves[stage.videos[0]].on_disk == bits.span(0, 80)


@simulated
async def test_a_download_stays_near_a_slow_reader_and_does_not_read_the_disk(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNREAD_DOWNLOAD_BYTES", 10 * SEGMENT_BYTES)
    monkeypatch.setattr(limits, "RECENT_SEGMENT_BYTES", 0)
    monkeypatch.setattr(formats, "unpack_segment", lambda *_: pytest.fail("it read the disk"))
    stage = await started(1, 20)
    box, taken = stage.boxes[0], 0
    with box.read(stage.videos[0], 0, 40 * SEGMENT_BYTES, download=True) as chunks:
        async for chunk in chunks:
            taken += len(chunk)
            await asyncio.sleep(1)
            assert box.meter.bytes_from_server <= taken + 10 * SEGMENT_BYTES
    assert taken == 40 * SEGMENT_BYTES


@simulated
async def test_ranges_of_segments_that_are_read_in_parts():
    stage = await started(1, 2, bitrate=3_000_000)
    video, random = stage.videos[0], Random(0)
    geometry, content = stage.library.manifests[video].geometry, stage.library.contents[video]
    data = b"".join(block for n in range(geometry.segments) for block in content.segment(n))
    edges = [n * geometry.block_bytes + off for n in range(1, 40) for off in (-1, 0, 1)]
    for _ in range(30):
        start, stop = sorted(random.sample([0, *edges, geometry.size], 2))
        with stage.boxes[0].read(video, start, stop, download=True) as reading:
            chunks = [chunk async for chunk in reading]
        assert b"".join(chunks) == data[start:stop]
        assert all(0 < len(chunk) <= limits.MAX_BLOCK_BYTES for chunk in chunks)
