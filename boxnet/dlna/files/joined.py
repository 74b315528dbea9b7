"""Reading any range of a joined file.

It asks for one fragment after another, as an HLS player would. So the tracks, and all the ranges
that one set asks for, share a playback clock. The head of each group is rewritten, and its rest is
the picture's bytes as they are.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from boxnet import limits
from boxnet.box.api import Chooser, Player, Videos
from boxnet.dlna.files import mp4
from boxnet.dlna.files.placing import Joined, Placing
from boxnet.errors import FormatError
from boxnet.media.renditions import Rendition

T = TypeVar("T")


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
        with ExitStack() as reading:
            yield self._chunks(start, stop, reading)

    async def _chunks(self, start: int, stop: int, reading: ExitStack) -> AsyncIterator[bytes]:
        if self._placing is None:
            layouts = await _together(map(self._player().layout, self._joined.tracks))
            self._placing = await asyncio.to_thread(Placing, self._joined, layouts)
        placing = self._placing
        if start < len(placing.opening):
            yield placing.opening[start:stop]

        closing_start = placing.start(placing.groups)
        position, end = max(start, len(placing.opening)), min(stop, closing_start)
        while position < end:
            group, player = placing.group_at(position), self._player()
            offset, fragments = placing.start(group), placing.fragments(group)
            picture, *sound = fragments
            parts = [picture[: limits.MAX_MOOF_BYTES], *sound]
            if position < offset + sum(map(len, parts)):
                head = await self._head(player, group, parts, fragments)
                yield head[position - offset : end - offset]
                position = min(offset + len(head), end)
            else:
                rest = picture[position - placing.start(group + 1) :][: end - position]
                async for chunk in reading.enter_context(player.read(self._joined.rung, rest)):
                    yield chunk
                reading.close()
                position += len(rest)

        if stop > closing_start:
            yield placing.closing[position - closing_start : stop - closing_start]

    async def _head(
        self, player: Player, group: int, parts: Sequence[range], fragments: Sequence[range]
    ) -> bytes:
        tracks = zip(self._joined.tracks, parts, strict=True)
        starts = await _together(_read_whole(player, track, part) for track, part in tracks)
        found = map(mp4.Fragment, range(1, len(parts) + 1), starts, map(len, fragments))
        return mp4.merge_fragments(group + 1, [each for each in found if each.size])

    def _player(self) -> Player:
        """Asked for each time, since the box forgets a player that has paused for long."""
        return self._videos.player(self._joined.title, f"set at {self._client}", Chooser.VIEWER)


async def _read_whole(player: Player, track: Rendition, wanted: range) -> bytes:
    if len(wanted) > limits.MAX_JOINED_PART_BYTES:
        raise FormatError("A fragment of the sound is too large. Publish the video again.")
    if not wanted:
        return b""
    with player.read(track, wanted) as chunks:
        return b"".join([chunk async for chunk in chunks])


async def _together(works: Iterable[Awaitable[T]]) -> list[T]:
    """The first failure ends the others, and is raised as it is."""
    tasks = [asyncio.ensure_future(each) for each in works]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
