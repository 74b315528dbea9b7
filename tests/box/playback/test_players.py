"""What real players do to a box."""

import asyncio
import tracemalloc

import pytest

from boxnet import limits
from boxnet.media.geometry import geometry_for
from boxnet.media.hashes import HashPage, leaf_node, level_widths, parent_nodes
from swarmlab.faults.invariants import Invariants
from swarmlab.virtual import hollow
from tests.support.lab import (
    BITRATE,
    SEGMENT_BYTES,
    fill,
    play,
    play_smoothly,
    restart,
    simulated,
    started,
)


@pytest.fixture
def small_memory(monkeypatch):
    """So that a video of a few megabytes does not fit."""
    monkeypatch.setattr(limits, "RECENT_SEGMENT_BYTES", 0)
    monkeypatch.setattr(limits, "MAX_UNWRITTEN_BYTES", 32 * SEGMENT_BYTES)


def shelf_of(stage, home):
    return home.box.store.space.shelves[stage.videos[0]]


def fetched(home):
    return home.box.meter.bytes_from_server + home.box.meter.bytes_from_peers


@simulated
async def test_resuming_at_60_percent_fetches_from_there():
    stage = await started(1, 20)
    home = stage.homes[0]
    await play_smoothly(stage, home, start=12)
    assert shelf_of(stage, home).cached == (1 << 40) - (1 << 24)
    assert fetched(home) == 8 * BITRATE


@simulated
async def test_rewinding_into_evicted_data_is_prompt(small_memory):
    stage = await started(1, 30, storage=10 * BITRATE)
    home = stage.homes[0]
    await play_smoothly(stage, home)
    assert not shelf_of(stage, home).cached & 0xFF
    await play_smoothly(stage, home, stop=5)


@simulated
async def test_two_readers_share_a_small_cache(small_memory):
    stage = await started(1, 200, storage=10 * BITRATE)
    home = stage.homes[0]
    await asyncio.gather(
        *(play_smoothly(stage, home, start=at, stop=at + 30, buffer_seconds=2) for at in (20, 160))
    )
    assert fetched(home) <= 1.02 * 60 * BITRATE, "neither made the other fetch anything twice"


@simulated
async def test_playback_goes_on_after_a_pause_longer_than_every_timeout(small_memory):
    stage = await started(2, 30, storage=40 * BITRATE)
    await fill(stage, stage.homes[0])
    await play_smoothly(stage, stage.homes[1], buffer_seconds=2, pause=(4, 900))


@simulated
async def test_twice_normal_speed_does_not_stall_on_a_source_that_keeps_up_with_normal():
    stage = await started(2, 40, upload=1.2)
    await fill(stage, stage.homes[0])
    await play_smoothly(stage, stage.homes[1], speed=2)
    assert stage.homes[1].box.meter.bytes_from_peers > 10 * BITRATE


@pytest.mark.parametrize("storage_seconds", [15, 0])
@simulated
async def test_memory_and_disk_level_off_for_a_video_ten_times_the_cache(
    small_memory, storage_seconds
):
    stage = await started(1, 150, storage=storage_seconds * BITRATE)
    home = stage.homes[0]
    watching = asyncio.create_task(Invariants(stage).watch())
    playing = asyncio.create_task(play_smoothly(stage, home, buffer_seconds=2))
    in_memory = []
    while not playing.done():
        await asyncio.sleep(1)
        shelf, sinks = shelf_of(stage, home), home.box.videos.get(stage.videos[0]).sinks
        in_memory.append((shelf.cached & ~shelf.on_disk).bit_count() + len(sinks[0].unfinished))
    await playing
    assert not watching.done(), watching.exception()
    assert max(in_memory) <= 32 + 16
    assert fetched(home) <= 1.02 * 150 * BITRATE


@simulated
async def test_200_aborted_reads_leave_nothing_behind():
    stage = await started(2, 40, upload=1)
    invariants, random = Invariants(stage), stage.random("aborts")
    invariants.note_idle()
    await play(stage, stage.homes[0], stop=20, download=True)
    for _ in range(10):
        reads = [
            asyncio.create_task(play(stage, stage.homes[1], start=random.uniform(0, 39)))
            for _ in range(20)
        ]
        for read in reads:
            await asyncio.sleep(random.choice((0, 0.001, 0.08)))
            read.cancel()
    await asyncio.sleep(0.1)
    box = stage.homes[1].box
    assert fetched(stage.homes[1]) and not (box.readers.count or box.fetches.by_channel)
    await asyncio.sleep(1)
    assert not stage.homes[0].box.uploading.followers
    await asyncio.sleep(70)
    invariants.check_quiet()


class Repeating:
    """A video whose segments are all alike, so that its tree can be built at any size."""

    def __init__(self, geometry, seed):
        self.geometry, self.tree = geometry, self
        one = geometry_for(geometry.segment_bytes, 0.5)
        assert one.block_bytes == geometry.block_bytes and not geometry.segments % 32
        self._one = REAL_CONTENT(one, seed)
        self._hashes = [self._one.tree.page(j, 0).hashes * 32 for j in range(geometry.stripes)]
        self._levels = [b"".join(map(leaf_node, self._hashes)) * geometry.pages]
        for _ in level_widths(geometry):
            self._levels.append(parent_nodes(self._levels[-1]))
        self.root = self._levels.pop()

    def segment(self, segment):
        return self._one.segment(0)

    def page(self, stripe, page):
        leaf = page * self.geometry.stripes + stripe
        starts = [16 * (leaf >> height ^ 1) for height in range(len(self._levels))]
        nodes = [level[at : at + 16] for level, at in zip(self._levels, starts, strict=True)]
        return HashPage(self._hashes[stripe], b"".join(node.ljust(16, b"\0") for node in nodes))


REAL_CONTENT = hollow.Content


@simulated
async def test_a_video_of_20_gb_starts_as_soon_and_takes_as_little_memory(monkeypatch):
    monkeypatch.setattr(hollow, "Content", Repeating)

    async def measure(seconds):
        stage = await started(1, seconds, bitrate=2 * limits.MIB)
        home = stage.homes[0]
        await restart(stage, home, storage=10**9)
        tracemalloc.start()
        try:
            player = await play_smoothly(stage, home, start=seconds - 8, stop=seconds - 5)
            peak_bytes = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        await stage.stop()
        return player.startup_seconds, peak_bytes, stage.server_host.bytes_sent

    small, large = await measure(16), await measure(9600)
    assert 9600 * 2 * limits.MIB > 20e9
    assert large == pytest.approx(small, rel=0.1)


@simulated
async def test_a_download_does_not_count_as_watched():
    stage = await started(1, 4)
    await fill(stage, stage.homes[0])
    await asyncio.sleep(6)
    assert stage.tracker.overview.statistics().bytes_watched == 0
    await play_smoothly(stage, stage.homes[0])
    await asyncio.sleep(6)
    assert stage.tracker.overview.statistics().bytes_watched == stage.scenario.videos.size
