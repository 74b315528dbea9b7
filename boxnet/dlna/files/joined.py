"""Reading any range of a joined file. Each track is one read, so it has one playback clock."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from boxnet import limits
from boxnet.box.api import Videos
from boxnet.dlna.files import mp4
from boxnet.dlna.files.layout import Joined, Layout
from boxnet.errors import FormatError, UnavailableError
from boxnet.media.renditions import FRAGMENTS, Fragments, Rendition

T = TypeVar("T")


class JoinedFile:
    def __init__(self, videos: Videos, joined: Joined) -> None:
        self._videos = videos
        self._joined = joined
        self._layout: Layout | None = None

    @contextmanager
    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> Iterator[AsyncIterator[bytes]]:
        with ExitStack() as reads:
            yield self._chunks(start, stop, speed, reads)

    async def _chunks(
        self, start: int, stop: int, speed: float, reads: ExitStack
    ) -> AsyncIterator[bytes]:
        layout = self._layout = self._layout or await self._lay_out()
        if start < len(layout.opening):
            yield layout.opening[start:stop]
        tracks = [
            _Track(
                reads.enter_context(self._videos.read(track.id, part.start, part.stop, speed=speed))
                if part
                else None
            )
            for track, part in zip(self._joined.tracks, layout.sources(start, stop), strict=True)
        ]
        position, end = max(start, layout.starts[0]), min(stop, layout.starts[-1])
        while position < end:
            group = layout.group_at(position)
            offset = layout.starts[group]
            if position < offset + sum(layout.head_sizes(group)):
                chunk = (await _head(layout, group, tracks))[position - offset : end - offset]
            else:
                chunk = await tracks[0].take_some(min(layout.starts[group + 1], end) - position)
            position += len(chunk)
            yield chunk
        if stop > layout.starts[-1]:
            yield layout.closing[position - layout.starts[-1] : stop - layout.starts[-1]]

    async def _lay_out(self) -> Layout:
        lists, headers = zip(*await _together(map(self._open, self._joined.tracks)), strict=True)
        return Layout(self._joined, lists, headers)

    async def _open(self, track: Rendition) -> tuple[Fragments, bytes]:
        fragments = Fragments.from_bytes(await self._videos.attachment(track.id, FRAGMENTS))
        return fragments, fragments.header


class _Track:
    """A read, in pieces of the caller's choosing."""

    def __init__(self, chunks: AsyncIterator[bytes] | None) -> None:
        self._chunks = chunks
        self._left = b""

    async def take_some(self, most: int) -> bytes:
        if not self._left and self._chunks:
            self._left = await anext(self._chunks, b"")
        if not self._left:
            raise UnavailableError("The converted video ended early.")
        taken, self._left = self._left[:most], self._left[most:]
        return taken

    async def take(self, size: int) -> bytes:
        if size > limits.MAX_JOINED_PART_BYTES:
            raise FormatError("The converted video has a header or a fragment that is too large.")
        taken = bytearray()
        while len(taken) < size:
            taken += await self.take_some(size - len(taken))
        return bytes(taken)


async def _head(layout: Layout, group: int, tracks: Sequence[_Track]) -> bytes:
    starts = await _together(map(_Track.take, tracks, layout.head_sizes(group)))
    numbers = range(1, len(tracks) + 1)
    fragments = map(mp4.Fragment, numbers, starts, layout.sizes(group))
    return mp4.merge_fragments(group + 1, [each for each in fragments if each.size])


async def _together(works: Iterable[Awaitable[T]]) -> list[T]:
    """The first failure ends the others, and is raised as it is."""
    tasks = [asyncio.ensure_future(each) for each in works]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
