"""What the operator says will be watched: pinned videos, premieres, and imported views.

Nothing is held in memory, so that commands and running trackers see each other's changes.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec
from blake3 import blake3

from boxnet.media.records import pack_record, unpack_record
from tracker.planning.popularity.fading_counts import Counts
from tracker.state.tables import State

_TABLE = "expectations"
_REVISION, _VIEWS, _PIN, _PREMIERE = b"revision", b"views", b"pin:", b"premiere:"


class _Pin(msgspec.Struct):
    """Has only a version. The key names the video."""


class Premiere(msgspec.Struct, frozen=True):
    at: float  # Unix time
    audience: float  # the share of boxes that will watch it at once


class Expected(NamedTuple):
    views: Counts
    pinned: set[bytes]
    premieres: dict[bytes, Premiere]


class Expectations:
    def __init__(self, state: State) -> None:
        self._state = state

    async def revision(self) -> bytes:
        return await self._state.get(_TABLE, _REVISION) or b""

    async def read(self) -> Expected:
        views, pinned, premieres = Counts(), set(), {}
        for key, value in await self._state.items(_TABLE):
            if key == _VIEWS:
                views = unpack_record(value, Counts, "tracker's record of imported views")
            elif key.startswith(_PIN):
                unpack_record(value, _Pin, "tracker's record of a pin")
                pinned.add(key.removeprefix(_PIN))
            elif key.startswith(_PREMIERE):
                premiere = unpack_record(value, Premiere, "tracker's record of a premiere")
                premieres[key.removeprefix(_PREMIERE)] = premiere
        return Expected(views, pinned, premieres)

    async def replace_views(self, views: Mapping[bytes, float], now: float) -> None:
        await self._change({_VIEWS: pack_record(Counts(now, dict(views))) if views else None})

    async def pin(self, videos: Iterable[bytes]) -> None:
        await self._change({_PIN + video: pack_record(_Pin()) for video in videos})

    async def unpin(self, videos: Iterable[bytes]) -> None:
        """Also calls off their premieres."""
        await self._change({kind + video: None for video in videos for kind in (_PIN, _PREMIERE)})

    async def announce(self, video: bytes, premiere: Premiere, forget_before: float) -> None:
        premieres = (await self.read()).premieres
        past = {_PREMIERE + id: None for id, each in premieres.items() if each.at < forget_before}
        await self._change({**past, _PREMIERE + video: pack_record(premiere)})

    async def _change(self, changes: Mapping[bytes, bytes | None]) -> None:
        await self.read()  # refuses to overwrite what a newer release wrote
        revision = blake3(await self.revision() + msgspec.msgpack.encode(changes)).digest(16)
        await self._state.write(_TABLE, {**changes, _REVISION: revision})
