"""The model of lines and TCP, against what arithmetic and the usual formulas say."""

import asyncio
import math
from random import Random
from statistics import fmean

import pytest

from boxnet.wire.network import Address, Role, wire_bytes
from swarmlab.household import BulkUpload
from swarmlab.virtual.line import HEADER_BYTES, PACKET_BYTES, Line, Way
from swarmlab.virtual.network import Host, Internet
from tests.support.lab import simulated

MBIT = 1e6 / 8
PAYLOAD_SHARE = PACKET_BYTES / (PACKET_BYTES + HEADER_BYTES)


class Sink(asyncio.Protocol):
    def __init__(self):
        self.frames, self.times, self.ended = [], [], False

    def connection_made(self, transport):
        self.end = transport

    def data_received(self, data):
        self.frames.append(data)
        self.times.append(asyncio.get_running_loop().time())

    def connection_lost(self, error):
        self.ended = True


def hosts(round_trip, up=math.inf, down=math.inf, congestion="cubic", **ways):
    """A sender and a receiver. The bottleneck is the first's uplink, or the second's downlink."""
    internet = Internet(asyncio.get_running_loop(), round_trip, round_trip)
    sender, receiver = (Host(internet, name, Role.BOX, math.inf, math.inf) for name in "ab")
    sender.line = Line(up=Way(up, header_bytes=HEADER_BYTES, random=Random(1), **ways))
    ways.pop("loss", None)
    receiver.line = Line(
        Way(math.inf, header_bytes=HEADER_BYTES), Way(down, header_bytes=HEADER_BYTES, **ways)
    )
    sender.congestion = congestion
    return sender, receiver


async def connected(sender, receiver):
    near, far = Sink(), Sink()
    await receiver.listen(Address("", 1), lambda: far)
    await sender.connect(Address(receiver.name, 1), Role.BOX, near)
    return near.end, far


async def uploading(sender, receiver):
    upload = BulkUpload()
    await upload.start(sender, receiver)
    return upload


async def rates(uploads, seconds):
    before = [each.delivered_bytes for each in uploads]
    await asyncio.sleep(seconds)
    return [(each.delivered_bytes - b) / seconds for each, b in zip(uploads, before, strict=True)]


async def waits(way, seconds):
    found = []
    for _ in range(int(seconds / 0.01)):
        await asyncio.sleep(0.01)
        found.append(way.wait_seconds(asyncio.get_running_loop().time()))
    return found


async def seconds_to_send(end, far, size):
    began, count = asyncio.get_running_loop().time(), len(far.times)
    end.write(bytes(size))
    while len(far.times) == count:
        await asyncio.sleep(0.01)
    return far.times[-1] - began


@pytest.mark.parametrize(("packets", "rounds"), [(9, 0), (11, 1), (29, 1), (31, 2), (300, 4)])
@simulated
async def test_slow_start_doubles_ten_packets_each_round_trip(packets, rounds):
    end, far = await connected(*hosts(0.1))
    assert asyncio.get_running_loop().time() == pytest.approx(0.2)  # TCP, then TLS
    seconds = await seconds_to_send(end, far, packets * PACKET_BYTES)
    assert seconds == pytest.approx(0.05 + 0.1 * rounds)


@simulated
async def test_the_window_is_kept_over_a_short_pause_and_lost_over_a_long_one():
    end, far = await connected(*hosts(0.1))
    first = await seconds_to_send(end, far, 200_000)
    await asyncio.sleep(0.1)
    assert await seconds_to_send(end, far, 200_000) <= first / 2
    await asyncio.sleep(5)
    assert await seconds_to_send(end, far, 200_000) == pytest.approx(first)


@pytest.mark.parametrize("bottleneck", ["up", "down"])
@simulated
async def test_cubic_fills_a_line_and_its_queue(bottleneck):
    sender, receiver = hosts(0.04, **{bottleneck: 5 * MBIT}, queue_seconds=0.3)
    upload = await uploading(sender, receiver)
    await asyncio.sleep(10)
    assert await rates([upload], 20) == [pytest.approx(5 * MBIT * PAYLOAD_SHARE, rel=0.02)]
    seen = await waits(sender.line.up if bottleneck == "up" else receiver.line.down, 20)
    # A loss takes 30% off the window, which is the queue and a round trip.
    assert 0.19 * 0.8 < min(seen) < 0.22
    assert max(seen) == pytest.approx(0.3, abs=0.025)  # what one burst takes
    assert receiver.bytes_sent / sender.bytes_sent == pytest.approx(66 / 3028, rel=0.2)


@simulated
async def test_bbr_fills_a_line_but_not_its_queue():
    sender, receiver = hosts(0.04, 5 * MBIT, congestion="bbr", queue_seconds=0.3)
    upload = await uploading(sender, receiver)
    await asyncio.sleep(3)
    assert await rates([upload], 10) == [pytest.approx(5 * MBIT * PAYLOAD_SHARE, rel=0.05)]
    assert max(await waits(sender.line.up, 5)) < 0.07


@pytest.mark.parametrize(("round_trip", "loss"), [(0.08, 0.005), (0.04, 0.01)])
@simulated
async def test_under_loss_cubic_follows_the_square_root_law(round_trip, loss):
    upload = await uploading(*hosts(round_trip, 50 * MBIT, queue_seconds=0.2, loss=loss))
    await asyncio.sleep(50 * round_trip)
    mathis = PACKET_BYTES / round_trip * math.sqrt(1.5 / loss)
    assert await rates([upload], 600 * round_trip) == [pytest.approx(mathis, rel=0.2)]


@simulated
async def test_bbr_takes_no_notice_of_a_little_loss():
    pair = hosts(0.08, 20 * MBIT, congestion="bbr", queue_seconds=0.2, loss=0.005)
    upload = await uploading(*pair)
    await asyncio.sleep(2)
    assert await rates([upload], 5) == [pytest.approx(20 * MBIT * PAYLOAD_SHARE, rel=0.1)]


@simulated
async def test_flows_share_a_line():
    pair = hosts(0.04, 5 * MBIT, queue_seconds=0.1)
    uploads = [await uploading(*pair) for _ in range(3)]
    await asyncio.sleep(10)
    shares = await rates(uploads, 40)
    assert sum(shares) == pytest.approx(5 * MBIT * PAYLOAD_SHARE, rel=0.02)
    assert min(shares) > fmean(shares) / 2


@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
@pytest.mark.parametrize("seed", range(4))
@simulated
async def test_frames_come_whole_and_in_order_whatever_is_lost(congestion, seed):
    random = Random(seed)
    trouble = {"loss": 0.03 * (seed + 1), "queue_seconds": 0.02, "jitter_seconds": 0.003 * seed}
    sender, receiver = hosts(0.04, 4 * MBIT, 2 * MBIT, congestion, **trouble)
    end, far = await connected(sender, receiver)
    frames = [random.randbytes(random.choice((6, 100, 1426, 5000, 70_000))) for _ in range(60)]
    for frame in frames:
        end.write(frame)
        await asyncio.sleep(random.choice((0, 0, 0.01, 1)))
    end.close()
    await asyncio.sleep(300)
    assert (far.frames, far.ended) == (frames, True)
    assert sender.bytes_sent > sum(map(len, frames)) / PAYLOAD_SHARE * 1.02
    assert not asyncio.get_running_loop().timers()


@simulated
async def test_a_lost_message_waits_for_a_time_out_unless_others_follow_it():
    async def delays(gap_seconds):
        end, far = await connected(*hosts(0.04, loss=0.02))
        began = asyncio.get_running_loop().time()
        for _ in range(300):
            end.write(bytes(100))
            await asyncio.sleep(gap_seconds)
        return [at - began - n * gap_seconds for n, at in enumerate(far.times)]

    alone = sorted(await delays(2))
    assert alone[0] == pytest.approx(0.02)
    assert 0.02 + 0.2 + 0.04 <= alone[-2] < 0.02 + 0.2 + 0.1
    # The next one reveals the loss, and those sent meanwhile wait behind it.
    crowded = await delays(0.01)
    assert sorted(crowded)[-3] == pytest.approx(0.01 + 0.04 + 0.02)
    assert sum(delay > 0.021 for delay in crowded) > 3 * sum(delay > 0.021 for delay in alone)


@simulated
async def test_tcp_tells_of_the_queue_that_a_block_builds_unless_it_is_paced():
    sender, receiver = hosts(0.04, 1 * MBIT, queue_seconds=0.3)
    end, _ = await connected(sender, receiver)
    tcp, size = end.get_extra_info("tcp"), 14_000
    end.write(bytes(size))
    line_seconds = size / PAYLOAD_SHARE / MBIT
    assert max(await waits(sender.line.up, 0.5)) == pytest.approx(line_seconds, abs=0.015)
    state = tcp.state()
    assert state.round_trip_seconds == pytest.approx(0.04 + line_seconds, abs=0.015)
    assert state.least_round_trip_seconds == pytest.approx(0.04, abs=0.002)
    assert (state.delivered_bytes, state.unsent_bytes) == (wire_bytes(size), 0)
    tcp.pace(0.9 * MBIT)
    end.write(bytes(size))
    assert max(await waits(sender.line.up, 0.5)) < 0.03  # two packets go at once


@simulated
async def test_a_line_with_no_stated_queue_loses_nothing_and_carries_its_rate_as_payload():
    internet = Internet(asyncio.get_running_loop(), 0.02, 0.02)
    sender, receiver = (Host(internet, name, Role.BOX, MBIT, math.inf) for name in "ab")
    upload = await uploading(sender, receiver)
    await asyncio.sleep(5)
    assert await rates([upload], 20) == [pytest.approx(MBIT, rel=0.01)]
    assert sender.bytes_sent - upload.delivered_bytes < 0.5 * MBIT
