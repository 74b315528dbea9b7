"""Reading any range of a joined file.

It asks for one piece after another, as an HLS player asks for fragments. So the tracks, and all
the ranges that one set asks for, share a playback clock.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Iterator
from contextlib import contextmanager
from itertools import starmap
from typing import TypeVar

from boxnet import limits
from boxnet.box.api import Chooser, Player, Videos
from boxnet.dlna.files.placing import Joined, Placing
from boxnet.media.layout import Layout
from boxnet.media.mp4 import damaged
from boxnet.media.renditions import Rendition
from boxnet.media.samples import SAMPLES, Samples

T = TypeVar("T")
_CHUNK_BYTES = 256 * limits.KIB


class JoinedFile:
    """As read by the set at one address."""

    def __init__(self, videos: Videos, joined: Joined, client: str) -> None:
        self._videos = videos
        self._joined = joined
        self._client = client
        self._placing: Placing | None = None

    @contextmanager
    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> Iterator[AsyncIterator[bytes]]:
        """Always at the pace of playback."""
        yield self._chunks(start, stop)

    async def _chunks(self, start: int, stop: int) -> AsyncIterator[bytes]:
        placing = self._placing = self._placing or await self._place()
        for at in range(start, min(stop, len(placing.opening)), _CHUNK_BYTES):
            yield placing.opening[at : min(at + _CHUNK_BYTES, stop)]
        for turn in placing.turns(start, stop):
            for piece in await _together(starmap(self._piece, turn.items())):
                yield piece
        for at in range(max(start, placing.zeros_start), stop, _CHUNK_BYTES):
            yield bytes(min(_CHUNK_BYTES, stop - at))

    async def _place(self) -> Placing:
        layouts, lists = zip(*await _together(map(self._open, self._joined.tracks)), strict=True)
        return await asyncio.to_thread(
            lambda: Placing(
                self._joined, layouts, [[*map(Samples.from_bytes, each)] for each in lists]
            )
        )

    async def _open(self, track: Rendition) -> tuple[Layout, list[bytes]]:
        layout = await self._player().layout(track)
        attachments = (await self._videos.manifest(track.id)).attachments
        # One by one, since on a slow line each has only so long to arrive.
        names = [each.name for each in attachments if each.kind == SAMPLES]
        return layout, [await self._videos.attachment(track.id, name) for name in names]

    async def _piece(self, track: int, wanted: range) -> bytes:
        if len(wanted) > limits.MAX_JOINED_PIECE_BYTES:
            raise damaged()
        with self._player().read(self._joined.tracks[track], wanted) as chunks:
            return b"".join([chunk async for chunk in chunks])

    def _player(self) -> Player:
        """Asked for each time, since the box forgets a player that has paused for long."""
        return self._videos.player(self._joined.title, f"set at {self._client}", Chooser.VIEWER)


async def _together(works: Iterable[Awaitable[T]]) -> list[T]:
    """The first failure ends the others, and is raised as it is."""
    tasks = [asyncio.ensure_future(each) for each in works]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
