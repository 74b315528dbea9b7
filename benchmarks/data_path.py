"""One box sends a video to another as fast as it can, beside libtorrent without encryption.

Run: python -m benchmarks.data_path    (about four minutes)

The server is stopped. The sender reads its disk, and the receiver verifies, writes its disk and
hands every byte to an HTTP reader. libtorrent runs with its default settings, and again tuned for
speed. A bare loop shows what boxnet's libraries can do at best. Exits with 1 if a target is missed.
"""

import http.client
import shutil
import tempfile
import time
from contextlib import closing
from functools import partial
from statistics import median

from blake3 import blake3

from benchmarks.support import bare_loop, probed_box, torrents
from benchmarks.support.network import publish_noise, real_network
from benchmarks.support.processes import cpu_seconds
from benchmarks.support.report import Report, argument_parser, progress
from tests.support.swarm import fetch

MEGABITS = (4, 16, 64)  # the bitrate sets the block size
VIDEO_BYTES = 400 * 10**6
BOX_OPTIONS = {"storage": "10GB", "upload": None}  # which leaves the upload at its default
ROUNDS = 5
PIECE_BYTES = 1 << 20
SLOW_DISK_SECONDS = 0.05  # for each file that is opened, renamed or deleted
SLOW_DISK_SEGMENTS = 48
TIMES_AS_FAST = {"libtorrent": 1.25, "tuned libtorrent": 0.7}
HOLD_MS = 20


def download(box, video, buffer):
    """Fill the buffer with the start of the video, and return how long that took."""
    with closing(http.client.HTTPConnection(box.url.removeprefix("http://"), timeout=60)) as link:
        began = time.monotonic()
        wanted = {"Range": f"bytes=0-{len(buffer) - 1}"}
        link.request("GET", f"/videos/{video.id}?download=1", headers=wanted)
        received = link.getresponse().readinto(buffer)
        seconds = time.monotonic() - began
    assert received == len(buffer), f"Only {received} bytes came."
    assert received < video.size or blake3(buffer).hexdigest() == video.id, "Wrong bytes came."
    return seconds


def wait_until_offered(box, video):
    first_byte = partial(fetch, box.video_url(video), headers={"Range": "bytes=0-0"})
    box.wait_until(lambda: first_byte()[0] == 206, "to find the sender")


def wait_until_stored(box, video):
    box.wait_until(lambda: box.stats()["cache_bytes"] >= video.size, "to store the video")


def discard(box):
    box.stop()
    shutil.rmtree(box.data)


def warm_memory(folder, size_bytes):
    """A virtual machine may hand free memory to its host in seconds, and pay to get it back.

    Without this, only a contender that starts just after another's files were deleted is spared.
    """
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(size_bytes))


def between_boxes(swarm, sender, video, buffer):
    """Seconds, and CPU seconds of both ends."""
    [receiver] = swarm.start(boxes=1, **BOX_OPTIONS)
    wait_until_offered(receiver, video)
    warm_memory(swarm.folder, video.size)
    pids = (sender.process.pid, receiver.process.pid)
    cpu_before = sum(map(cpu_seconds, pids))
    seconds = download(receiver, video, buffer)
    wait_until_stored(receiver, video)
    cpu = sum(map(cpu_seconds, pids)) - cpu_before
    discard(receiver)
    return seconds, cpu


def between_torrents(torrent, video, folder, settings):
    sessions = [torrents.open_session(settings) for _ in range(2)]
    seed = torrents.add_torrent(sessions[0], torrent, video.path.parent)
    leech = torrents.add_torrent(sessions[1], torrent, folder)
    assert seed.status(0).is_seeding
    warm_memory(folder.parent, video.size)
    cpu_before = time.process_time()
    leech.connect_peer((torrents.HOST, sessions[0].listen_port()))
    while not leech.status(0).num_peers:  # it dials at its next tick, which is not counted
        time.sleep(0.002)
    began = time.monotonic()
    while not leech.status(0).is_seeding:
        time.sleep(0.01)
    figures = time.monotonic() - began, time.process_time() - cpu_before
    shutil.rmtree(folder)
    return figures


def in_a_bare_loop(video, folder):
    warm_memory(folder, video.size)
    return bare_loop.move(video.path, video.manifest.geometry.block_bytes, folder)


def longest_hold_ms(swarm, sender, video, buffer, disk_seconds):
    sender.stop()
    receiver = swarm.add_box(**BOX_OPTIONS)
    for box in (sender, receiver):
        probed_box.probe(box, disk_seconds)
        box.launch()
    swarm.wait_until_ready()
    wait_until_offered(receiver, video)
    download(receiver, video, buffer)
    discard(receiver)
    return 1000 * max(map(probed_box.longest_hold_seconds, (sender, receiver)))


def compare(megabits, report):
    name, bytes_per_second = f"{megabits} Mbit/s", megabits * 10**6 / 8
    with real_network() as swarm:
        progress(f"A video of {name}")
        video = publish_noise(swarm, VIDEO_BYTES / bytes_per_second, bytes_per_second)
        geometry, buffer = video.manifest.geometry, bytearray(video.size)
        torrent = torrents.describe(video.path, PIECE_BYTES)
        [sender] = swarm.start(boxes=1, **BOX_OPTIONS)
        download(sender, video, buffer)
        wait_until_stored(sender, video)
        swarm.server.stop()
        by_torrent = partial(between_torrents, torrent, video, swarm.folder / "leech")
        contenders = {
            "boxnet": partial(between_boxes, swarm, sender, video, buffer),
            "libtorrent": partial(by_torrent, {}),
            "tuned libtorrent": partial(by_torrent, torrents.FOR_SPEED),
            "bare loop": partial(in_a_bare_loop, video, swarm.folder),
        }
        runs = {system: [] for system in contenders}
        for _ in range(ROUNDS):  # taking turns spreads other load over all alike
            for system, move in contenders.items():
                runs[system].append(move())
        start = memoryview(buffer)[: SLOW_DISK_SEGMENTS * geometry.segment_bytes]
        holds_ms = {
            "longest hold": longest_hold_ms(swarm, sender, video, buffer, 0),
            "with a slow disk": longest_hold_ms(swarm, sender, video, start, SLOW_DISK_SECONDS),
        }
    speeds = {}
    for system, figures in runs.items():
        seconds, cpu = map(median, zip(*figures, strict=True))
        speeds[system] = video.size / seconds / 1e6
        report.row(
            "data path",
            video=name,
            system=system,
            block_bytes=16384 if "libtorrent" in system else geometry.block_bytes,
            MB_per_second=speeds[system],
            cpu_seconds_per_GB=cpu / video.size * 1e9,
        )
    for peer, least in TIMES_AS_FAST.items():
        ratio = speeds["boxnet"] / speeds[peer]
        report.at_least(f"{name}: times {peer}'s speed", ratio, least)
    for what, hold_ms in holds_ms.items():
        report.at_most(f"{name}: {what}, ms", hold_ms, HOLD_MS)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--only", type=int, choices=MEGABITS, help="run one bitrate, in Mbit/s")
    options = parser.parse_args()
    report = Report()
    for megabits in [options.only] if options.only else MEGABITS:
        compare(megabits, report)
    report.finish(options.json)


if __name__ == "__main__":
    main()
