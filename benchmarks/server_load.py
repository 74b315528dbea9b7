"""One `boxnet server` process sending to 500 boxes as fast as it can.

Run: python -m benchmarks.server_load [--boxes N] [--seconds S] [--s3] [--videos N]    (Linux)

Each box has its own key and TLS link, starts at a random place in a library of 4 Mbit/s videos
that is three times the server's cache of segments, and asks for the next segment when it has the
last. Half take all 16 source stripes; the others take 4 coded ones, as pre-seeding does. All take
their hash pages. Exits with 1 under 1 Gbit/s of blocks, or 1.5 from a bucket.

With --s3 the library is in rclone's S3 server on loopback. The read cache starts empty, and comes
to hold all 6 videos. With --videos 48 it holds a third, so the bucket is read throughout.
"""

import asyncio
import os
import time
from contextlib import ExitStack
from pathlib import Path
from random import Random

import uvloop

from benchmarks.support import crowd
from benchmarks.support.crowd import LightBox
from benchmarks.support.processes import cpu_seconds, resident_mb
from benchmarks.support.report import Report, argument_parser
from boxnet import bits, limits
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.wire import messages as m
from boxnet.wire.folders import load_publisher_key
from boxnet.wire.network import Role
from server.publishing.writing.folder_writer import FolderWriter
from tests.support.members import Identities, publish_noise
from tests.support.services import S3Server
from tests.support.swarm import Swarm

VIDEOS, VIDEO_BYTES, BYTES_PER_SECOND = 6, limits.SERVER_CACHE_BYTES // 2, 500_000
WARM_UP_SECONDS = 2


class UntaggedS3Server(S3Server):
    """rclone would hash a whole video for the ETag of each range. A real store has it ready.

    It would also read megabytes past each range, on the cores that the server needs.
    """

    def _argv(self):
        return [*super()._argv(), "--etag-hash", "", "--buffer-size", "0"]


class Box(LightBox):
    def __init__(self, manifest, segment, stripes):
        super().__init__()
        self.manifest, self.segment, self.stripes = manifest, segment, stripes
        self.payload_bytes = self.awaited = 0

    def begin(self):
        self.send(m.Follow(1, self.manifest.id, self.segment, 0, 625_000, True))
        self._ask(self.stripes)

    def receive(self, kind, body):
        assert kind != m.Decline.kind, "the server declined"
        if kind == m.Blocks.kind:
            blocks = len(body) // self.manifest.geometry.block_bytes  # the framing is far less
            self.payload_bytes += blocks * self.manifest.geometry.block_bytes
            self.awaited -= blocks
            if not self.awaited:
                self.segment = (self.segment + 1) % self.manifest.geometry.segments
                self._ask(0 if self.segment % PAGE_SEGMENTS else self.stripes)

    def _ask(self, hashes):
        self.awaited = self.stripes.bit_count()
        self.send(m.Request(1, [m.Want(self.segment, self.stripes, 2000, 10_000, hashes, 0)]))


async def benchmark(swarm, manifests, count, seconds, least_gigabits, report):
    random, identities, boxes = Random(1), Identities(swarm.data, swarm.folder / "boxes"), []
    for number in range(count):
        manifest = random.choice(manifests)
        stripes = bits.span(0, 16) if number % 2 else 0b1111 << random.randrange(16, 60)
        boxes.append(Box(manifest, random.randrange(manifest.geometry.segments), stripes))
        await identities.next().connect(swarm.server.listen, Role.SERVER, boxes[-1])
    for box in boxes:
        box.begin()
    await asyncio.sleep(WARM_UP_SECONDS)
    pid, before = swarm.server.process.pid, [box.payload_bytes for box in boxes]
    cpu, began = cpu_seconds(pid), time.monotonic()
    await asyncio.sleep(seconds)
    cpu, seconds = cpu_seconds(pid) - cpu, time.monotonic() - began
    got = [box.payload_bytes - earlier for box, earlier in zip(boxes, before, strict=True)]
    gigabits = sum(got) * 8 / 1e9
    report.row(
        "server",
        boxes=count,
        cores=cpu / seconds,
        cores_per_Gbit_per_second=cpu / gigabits,
        resident_MB=resident_mb(pid),
    )
    report.at_least("Gbit/s", gigabits / seconds, least_gigabits)
    report.at_most("boxes left out", got.count(0), 0)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--boxes", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--s3", action="store_true")
    parser.add_argument("--videos", type=int, default=VIDEOS)
    options = parser.parse_args()
    crowd.raise_descriptor_limit()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(crowd.scratch_folder(memory=False)))
        s3 = UntaggedS3Server(folder / "s3")
        library = s3.folder / "videos" / "library"  # a bucket is laid out as a folder is
        swarm = Swarm(folder, server={"library": s3.url() if options.s3 else library})
        stack.callback(crowd.close_quietly, swarm)
        writer = FolderWriter(library, load_publisher_key(swarm.data / "server"))
        seconds = VIDEO_BYTES / BYTES_PER_SECOND
        seeds = range(options.videos)
        manifests = [publish_noise(writer, VIDEO_BYTES, seconds, seed)[0] for seed in seeds]
        if options.s3:
            os.environ.update(stack.enter_context(s3).environment())
        swarm.server.start()
        report = Report()
        least = 1.5 if options.s3 else 1
        uvloop.run(benchmark(swarm, manifests, options.boxes, options.seconds, least, report))
    report.finish(options.json)


if __name__ == "__main__":
    main()
