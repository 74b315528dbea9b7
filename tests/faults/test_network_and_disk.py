"""Playback goes on when the disk, the tracker, the server or a peer fails."""

import asyncio
import math
from collections import Counter

import pytest

from boxnet import limits
from boxnet.wire.network import Address, Role
from swarmlab.faults.liars import Liar
from swarmlab.virtual.network import Host
from tests.support.lab import (
    BITRATE,
    PORT,
    SEGMENT_BYTES,
    fill,
    play,
    play_smoothly,
    restart,
    simulated,
    stage_of,
    started,
)


def from_peers(home):
    return home.box.meter.bytes_from_peers


@simulated
async def test_a_disk_that_fills_warns_once_and_catches_up_later(caplog):
    stage = await started(2, 30)
    full, other = stage.homes
    full.disk.capacity_bytes = full.disk.used_bytes + 5.5 * SEGMENT_BYTES
    await play_smoothly(stage, full, buffer_seconds=5)
    await play_smoothly(stage, other, stop=10)
    assert "No space" in full.box.statistics().disk_problem
    assert caplog.text.count("Cannot write to the disk") == 1
    assert from_peers(other) and not other.box.peers.banned
    full.disk.capacity_bytes = math.inf
    await asyncio.sleep(11)
    assert full.box.store.space.shelves[stage.videos[0]].on_disk.bit_count() == 60
    assert not full.box.statistics().disk_problem


@simulated
async def test_without_a_tracker_a_box_boots_and_plays_from_the_server_and_known_peers():
    stage = await started(2, 8, titles=3)
    holder, viewer = stage.homes
    await fill(stage, holder, 0)
    await fill(stage, holder, 1)
    await play_smoothly(stage, viewer, 0)
    await asyncio.sleep(61)
    await stage.kill_tracker()
    await restart(stage, viewer)
    await play_smoothly(stage, viewer, 1)
    assert from_peers(viewer) > 6 * BITRATE
    await play_smoothly(stage, viewer, 2)
    assert "tracker" in viewer.box.statistics().tracker_problem


@simulated
async def test_without_a_server_held_videos_play_and_others_fail_soon():
    stage = await started(2, 8, titles=2)
    holder, viewer = stage.homes
    await fill(stage, holder)
    await stage.kill_server()
    await restart(stage, holder)
    await asyncio.sleep(3)
    player = await play(stage, viewer)
    assert (player.failure, player.stall_seconds) == ("", 0) and player.startup_seconds < 2
    began = stage.loop.now
    player = await play(stage, viewer, 1)
    assert "server" in player.failure and "No box has" in player.failure
    assert stage.loop.now - began < 6


async def half_held_without_a_server():
    stage = await started(2, 80)
    holder, viewer = stage.homes
    await play_smoothly(stage, holder, stop=40)
    await stage.kill_server()
    return stage, viewer


@simulated
async def test_without_a_server_a_read_fails_soon_after_its_player_runs_dry():
    stage, viewer = await half_held_without_a_server()
    began = stage.loop.now
    player = await play(stage, viewer)
    assert "server" in player.failure and "No box has" in player.failure
    assert player.bytes_read == 40 * BITRATE
    assert 40 < stage.loop.now - began < 47


@simulated
async def test_a_server_that_is_back_before_the_player_runs_dry_is_not_missed():
    stage, viewer = await half_held_without_a_server()
    playing = asyncio.ensure_future(play(stage, viewer))
    await asyncio.sleep(30)
    await stage.start_server()
    player = await playing
    assert (player.failure, player.stall_seconds) == ("", 0)


@simulated
async def test_the_first_video_after_the_server_lost_power_plays():
    stage = await started(1, 4, titles=2)
    await fill(stage, stage.homes[0])
    await stage.kill_server()
    await stage.start_server()
    await play_smoothly(stage, stage.homes[0], 1)


@pytest.mark.parametrize("how", ["vanished", "mute"])
@simulated
async def test_a_listed_peer_that_never_answers_does_not_delay_the_start(how):
    stage = await started(2, 8)
    listed, viewer = stage.homes
    await fill(stage, listed)
    if how == "vanished":
        await stage.kill_box(listed)
    else:
        listed.host.rewrite = Liar("withheld", stage.random("lies")).rewrite
    await play_smoothly(stage, viewer, buffer_seconds=2)
    assert not from_peers(viewer)
    assert viewer.box.peers.shuns(listed.host.own_id) == (how == "vanished")


@simulated
async def test_an_unreachable_box_tells_its_owner_and_shares_by_dialling_out(caplog):
    stage = stage_of(2, 8)
    hidden, viewer = stage.homes
    hidden.host.accepts = False
    await stage.start()
    assert hidden.box.statistics().reachable is False
    assert caplog.text.count("Other boxes cannot connect") == 1
    await fill(stage, hidden)
    await play_smoothly(stage, viewer)
    assert from_peers(viewer) > 6 * BITRATE


@simulated
async def test_an_advertised_port_is_used_and_a_new_one_is_the_same_box():
    stage = await started(2, 8)
    mapped, viewer = stage.homes
    await fill(stage, mapped)
    mapped.host.listening[9000] = mapped.host.listening.pop(PORT)
    mapped.box.advertise(Address("", 9000))
    await asyncio.sleep(3)
    members = stage.tracker.directory.members
    assert len(members) == 2
    assert (members[mapped.host.own_id].port, mapped.box.reachable) == (9000, True)
    await play_smoothly(stage, viewer)
    assert from_peers(viewer) > 6 * BITRATE


@pytest.mark.parametrize("how", ["trickles", "loses power", "is cut off"])
@simulated
async def test_the_only_source_failing_in_mid_segment_causes_no_stall(how):
    stage = await started(2, 16, upload=1.3)
    source, viewer = stage.homes
    await fill(stage, source)
    playing = asyncio.create_task(play_smoothly(stage, viewer))
    await asyncio.sleep(3.33)
    assert from_peers(viewer)
    if how == "trickles":
        source.host.up = 1000
    elif how == "is cut off":
        source.host.side = 1
    else:
        await stage.kill_box(source)
    await playing


@simulated
async def test_a_clock_in_1970_that_then_jumps_does_not_disturb_playback():
    stage = stage_of(1, 12)
    home = stage.homes[0]
    home.clock_error_seconds = -stage.wall_time()
    await stage.start()
    playing = asyncio.create_task(play_smoothly(stage, home, buffer_seconds=3))
    await asyncio.sleep(4)
    home.clock_error_seconds = 1e9
    await playing


@pytest.mark.parametrize("down_seconds", [0.1, 30])
@simulated
async def test_boxes_return_to_a_restarted_tracker_spread_out_and_share_within_10_s(down_seconds):
    stage = stage_of(100, 6)
    await stage.start()
    holder, viewer = stage.homes[:2]
    await fill(stage, holder)
    await asyncio.sleep(10)
    await stage.tracker.stop()  # its system closes the sockets, as after kill -9
    await asyncio.sleep(down_seconds)
    await stage.start_tracker()
    joins = Counter()
    for tenth in range(80):
        await asyncio.sleep(0.1)
        joins[tenth] = len(stage.tracker.directory.members) - joins.total()
    assert joins.total() == 100 and max(joins.values()) <= 20
    await play_smoothly(stage, viewer)
    assert from_peers(viewer) > 4 * BITRATE


@simulated
async def test_a_tracker_that_lost_power_is_found_again_by_the_next_keep_alive():
    stage = await started(2, 20)
    holder, viewer = stage.homes
    await fill(stage, holder)
    await asyncio.sleep(21)
    await stage.kill_tracker()
    await stage.start_tracker()
    await asyncio.sleep(limits.KEEPALIVE_SECONDS + 10)
    await play_smoothly(stage, viewer)
    assert from_peers(viewer) > 16 * BITRATE


@simulated
async def test_damaged_files_are_never_served_and_are_fetched_again():
    stage = await started(2, 8)
    damaged, viewer = stage.homes
    await fill(stage, damaged)
    await restart(stage, damaged)
    await asyncio.sleep(3)
    folder = stage.videos[0].hex()
    for name in ("c3", "c9", "manifest"):
        damaged.disk.alter(f"{folder}/{name}", lambda data: b"\xff" + data[1:])
    await play_smoothly(stage, viewer)
    await play_smoothly(stage, damaged)
    assert not viewer.box.peers.banned
    await asyncio.sleep(1)
    await stage.kill_server()
    await stage.kill_box(viewer)
    await restart(stage, damaged)
    await play_smoothly(stage, damaged)


@simulated
async def test_a_viewer_with_little_lead_leaves_a_silent_server_for_another():
    stage = await started(1, 20)
    hosts = [stage.server_host, Host(stage.internet, "second", Role.SERVER, math.inf, math.inf)]
    first, stage.server_host = stage.server, hosts[1]
    await stage.start_server()
    await asyncio.sleep(2)
    playing = asyncio.create_task(play(stage, stage.homes[0]))
    while stage.boxes[0].meter.bytes_watched < 2 * BITRATE:
        await asyncio.sleep(0.01)
    max(hosts, key=lambda host: host.bytes_sent).vanish()
    player = await playing
    assert (player.failure, player.stall_seconds) == ("", 0)
    assert min(host.bytes_sent for host in hosts) > BITRATE
    await first.stop()


@simulated
async def test_a_download_does_not_wait_for_a_box_that_withholds():
    stage = await started(2, 10)
    holder, viewer = stage.homes
    await fill(stage, holder)
    holder.host.rewrite = Liar("withheld", stage.random("lies")).rewrite
    began = stage.loop.now
    assert (await play(stage, viewer, download=True)).failure == ""
    assert stage.loop.now < began + 10
