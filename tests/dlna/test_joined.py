"""A rung and its sound as one file. test_real_clients.py plays it from a real box."""

import asyncio
import subprocess
from contextlib import contextmanager
from itertools import pairwise
from random import Random

import aiohttp
import pytest

from boxnet.errors import UnavailableError
from boxnet.media.layout import Layout
from boxnet.media.manifest import open_manifest
from boxnet.wire.folders import load_description
from tests.dlna.home import crawl, links
from tests.support.adaptive import adaptive_source, read_adaptive
from tests.support.file_videos import FileVideos
from tests.support.needs import need_program
from tests.support.swarm import Swarm
from tests.support.waiting import until

pytestmark = pytest.mark.long


class ConvertedVideos(FileVideos):
    """It is its own player too."""

    def __init__(self, adaptive, library, publisher):
        super().__init__()
        self.catalog, self._adaptive = {adaptive.entry.id: adaptive.entry}, adaptive
        self._library, self._publisher = library, publisher

    async def manifest(self, video):
        return open_manifest(self._library.signed_manifest(video), self._publisher)

    async def attachment(self, video, name):
        return self._library.attachment(video, name)

    def player(self, title, name, chooser):
        return self

    async def layout(self, rendition):
        return Layout(self._adaptive.fragments[rendition.id], rendition.size)

    @contextmanager
    def read(self, rendition, wanted):
        async def chunks():
            for start in wanted[::10_000]:
                if start >= self.fail_from:
                    raise UnavailableError("The server is down.")
                if start >= self.wait_from:
                    await asyncio.Future()
                yield self._adaptive.files[rendition.id][start : min(start + 10_000, wanted.stop)]

        self.reads.append((rendition.id, wanted))
        self.readers += 1
        try:
            yield chunks()
        finally:
            self.readers -= 1


@pytest.fixture(scope="module", params=[("eng", "fra"), ()], ids=["two languages", "silent"])
def published(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("joined")
    source = adaptive_source(folder / "Film.mp4", 5, languages=request.param)
    with Swarm(folder) as swarm:  # none of its daemons is started
        video = swarm.run("publish", source, "--data", swarm.data, "--adaptive")[0]["id"]
        library, publisher = swarm.library(), load_description(swarm.data / "server").publisher
        return read_adaptive(library, bytes.fromhex(video)), library, publisher


async def fetch(client, link, start=0, stop=None):
    headers = {"Range": f"bytes={start}-{stop - 1 if stop else ''}"}
    async with client.get(link.text, headers=headers, raise_for_status=True) as answer:
        return await answer.read()


def packets(path, data, stream):
    """The times, size and checksum of each, after a line that gives the time base."""
    path.write_bytes(data)
    command = [need_program("ffmpeg"), "-v", "error", "-xerror", "-copyts", "-i", path]
    command += f"-map 0:{stream} -c copy -f framecrc -".split()
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    # Without the durations: a joined file's last packet of sound ends with the picture.
    return [fields[:3] + fields[4:6] for fields in (line.split(b",") for line in lines)]


async def test_every_packet_keeps_its_bytes_and_time(home, published, television, tmp_path):
    videos, adaptive = ConvertedVideos(*published), published[0]
    renditions = adaptive.entry.renditions
    async with home.serving(videos):
        tree = await crawl(television)
        original, best, lower = links(tree["/Films/Film"], "video/")
        async with television.head(best.text) as answer:
            assert answer.headers["Content-Length"] == best.get("size")
            assert "DLNA.ORG_OP=01;DLNA.ORG_CI=1" in answer.headers["contentFeatures.dlna.org"]
        assert videos.reads == []
        whole = await fetch(television, best)

    for folder, wanted in (("Converted", [best, lower]), ("Converted/For a slow line", [lower])):
        offered = links(tree[f"/{folder}/Films/Film"], "video/")
        assert [each.text for each in offered] == [each.text for each in wanted]
    assert "original" in original.text
    assert len(whole) == int(best.get("size")) > int(lower.get("size"))
    for stream, track in enumerate((renditions.rungs[-1], *renditions.sound)):
        alone = packets(tmp_path / "alone.mp4", adaptive.files[track.id], 0)
        assert packets(tmp_path / "joined.mp4", whole, stream) == alone
        assert len(alone) > 100


async def test_any_range_is_that_part_of_the_whole(home, published, television):
    videos, random = ConvertedVideos(*published), Random(1)
    async with home.serving(videos):
        link = links((await crawl(television))["/Converted/Films/Film"], "video/")[0]
        whole = await fetch(television, link)
        for track in {track for track, _ in videos.reads}:  # so each is read once, in order
            parts = [part for each, part in videos.reads if each == track]
            assert all(before.stop == after.start for before, after in pairwise(parts))

        edges = [whole.index(b"moof") - 4, whole.rindex(b"moof") - 4, len(whole.rstrip(b"\0"))]
        places = [0, len(whole), *random.sample(range(len(whole)), 8)]
        places += [each + near for each in edges for near in (-1, 0, 1)]
        for start, stop in ((a, b) for a in places for b in places if a < b):
            assert await fetch(television, link, start, stop) == whole[start:stop], (start, stop)

        videos.reads.clear()
        await fetch(television, link, 0, edges[0])
        await fetch(television, link, len(whole) - 100)
    assert videos.reads == []  # for a player that looks at the index and the end


async def test_a_failure_or_a_set_that_leaves_ends_every_read(home, published, television):
    videos = ConvertedVideos(*published)
    async with home.serving(videos):
        link = links((await crawl(television))["/Converted/Films/Film"], "video/")[0]
        videos.wait_from = 150_000
        async with television.get(link.text):
            await until(lambda: videos.readers)
        await until(lambda: not videos.readers)
        videos.fail_from = 0
        with pytest.raises(aiohttp.ClientPayloadError):
            await fetch(television, link)
        with pytest.raises(aiohttp.ClientResponseError, match="503"):
            await fetch(television, link, 100_000)
        assert not videos.readers
