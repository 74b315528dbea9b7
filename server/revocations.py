"""The boxes that a server refuses. They are saved, since it may restart while no tracker is up."""

import asyncio
import logging
from collections.abc import Iterable
from functools import partial
from typing import Protocol

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.runtime import Offload

log = logging.getLogger(__name__)
_RETRY_SECONDS = 30.0


class RevokedStore(Protocol):
    """Calls block, and fail with BoxnetError."""

    def load(self) -> set[bytes]: ...

    def add(self, boxes: Iterable[bytes], /) -> None: ...


class Revocations:
    def __init__(self, store: RevokedStore | None, offload: Offload) -> None:
        """Without a store, they last as long as the process."""
        self._store = store
        self._offload = offload
        self._boxes: set[bytes] = set()
        self._saved: set[bytes] = set()
        self._added = asyncio.Event()

    def __contains__(self, box: bytes) -> bool:
        return box in self._boxes

    def in_parts(self) -> list[list[bytes]]:
        boxes, most = sorted(self._boxes), limits.MAX_LIST_ITEMS
        return [boxes[start : start + most] for start in range(0, len(boxes), most)]

    async def load(self) -> None:
        if self._store:
            self._saved = await self._offload(self._store.load)
            self._boxes |= self._saved

    def add(self, boxes: Iterable[bytes]) -> None:
        self._boxes.update(boxes)
        self._added.set()

    async def keep_saving(self) -> None:
        problem = ""
        while self._store:
            self._added.clear()
            if not (unsaved := self._boxes - self._saved):
                await self._added.wait()
                continue
            try:
                await self._offload(partial(self._store.add, unsaved))
            except BoxnetError as error:
                if str(error) != problem:
                    log.warning("A restart with no tracker up would forget revocations. %s", error)
                problem = str(error)
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._saved |= unsaved
                problem = ""
