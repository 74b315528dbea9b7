"""`boxnet.box.api.Videos` over plain files, so that the HTTP endpoint is tested without a swarm."""

import asyncio
import mimetypes
from contextlib import asynccontextmanager, contextmanager
from dataclasses import MISSING, fields, replace

from blake3 import blake3

from boxnet.box.api import BoxStatistics
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.details import PLOT
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import Attachment, Manifest
from boxnet.media.time_index import TimeIndex
from boxnet.web.app import box_app
from boxnet.web.serving import serve
from boxnet.wire.network import Address

CHUNK_BYTES = 32 * 1024
PUBLISHED_AT = 1_700_000_000.5


def blank(kind, **values):
    """A statistics record whose other fields are zero or empty."""
    zeros = {int: 0, float: 0.0, str: "", bool: False}
    defaults = {
        field.name: zeros.get(field.type, () if str(field.type).startswith("tuple") else None)
        for field in fields(kind)
        if field.default_factory is MISSING
    }
    return kind(**defaults | values)


class FileVideos:
    def __init__(self):
        self.catalog = {}
        self.state = blank(BoxStatistics, tracker_connected=True)
        self.reads = []  # (start, stop, speed, download)
        self.steers = []  # (playhead_seconds, speed)
        self.readers = self.bytes_read = self.manifests_read = 0
        self.fail_from = self.wait_from = float("inf")  # byte offsets
        self._paths, self._attachments, self._sound = {}, {}, {}

    def add(
        self,
        path,
        title="A video",
        duration=10.0,
        poster=None,
        subtitles=(),
        sound=None,
        plot=None,
        attachments=(),  # further ones, each as (bytes, name, kind)
        **changes,
    ):
        video = blake3(title.encode()).digest()
        files = [(poster, "poster.jpg", "poster")] if poster else []
        files += [(plot.encode(), PLOT, PLOT)] if plot else []
        files += attachments
        files += [
            (text, f"{name}.vtt", "subtitles", name.split(".")[0], label)
            for name, label, text in subtitles
        ]
        self._attachments[video] = {one[1]: (Attachment.describe(*one), one[0]) for one in files}
        self._paths[video], self._sound[video] = path, sound
        values = {
            "file_name": path.name,
            "media_type": mimetypes.guess_type(path)[0],
            "size": path.stat().st_size,
            "published_at": PUBLISHED_AT,
            "subtitles": tuple(one[1] for one in files if one[2] == "subtitles"),
        }
        entry = Entry(
            video, 1, title, duration=duration, has_poster=bool(poster), **values | changes
        )
        self.catalog = self.catalog | {video: entry}
        return video.hex()

    async def manifest(self, video):
        self.manifests_read += 1
        entry = self.catalog[video]
        return Manifest(
            *(video, 1, entry.title, entry.file_name, entry.media_type, entry.duration),
            geometry_for(entry.size, entry.duration),
            TimeIndex.constant(entry.size, entry.duration),
            bytes(16),
            tuple(attachment for attachment, _ in self._attachments.get(video, {}).values()),
            self._sound.get(video),
        )

    async def attachment(self, video, name):
        return self._attachments[video][name][1]

    @contextmanager
    def read(self, video, start, stop, *, speed=1.0, download=False):
        self.reads.append((start, stop, speed, download))
        self.readers += 1
        try:
            with self._paths[video].open("rb") as file:
                yield self._chunks(file, start, stop)
        finally:
            self.readers -= 1

    async def _chunks(self, file, start, stop):
        file.seek(start)
        for offset in range(start, stop, CHUNK_BYTES):
            if offset >= self.fail_from:
                raise UnavailableError("The server is down and no box has this part.")
            if offset >= self.wait_from:
                await asyncio.Future()
            chunk = file.read(min(CHUNK_BYTES, stop - offset))
            self.bytes_read += len(chunk)
            yield chunk

    def steer(self, video, playhead_seconds, speed):
        self.steers.append((playhead_seconds, speed))

    def statistics(self):
        return replace(self.state, readers=self.readers)


@asynccontextmanager
async def serving(app, port=0):
    async with serve(app, Address("127.0.0.1", port)) as address:
        yield f"http://{address}"


def serving_box(videos, port=0, **options):
    return serving(box_app(videos, **options), port)
