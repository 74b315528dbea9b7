"""What a box remembers of its uplink across restarts: its rate, and the month's upload."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import msgspec

from boxnet import limits
from boxnet.sending.uplink import Uplink
from boxnet.store.store import Store
from boxnet.wire.messages import UNLIMITED_UPLOAD

log = logging.getLogger(__name__)
_DOCUMENT = "uplink"
_LOOK_SECONDS = 2.0
_FIRST_MONTH = 2025 * 12  # an earlier date is that of a clock that has not been set
_SAVED_SHARE = 0.01  # of a monthly limit, which a power cut may leave uncounted
_SAVED_CHANGE = 0.2  # of the rate


class _Saved(msgspec.Struct, frozen=True):
    measured: Annotated[int, msgspec.Meta(ge=0)] = 0  # bytes a second; 0 if never
    month: int = 0  # since the year 0, in local time
    month_bytes: Annotated[int, msgspec.Meta(ge=0)] = 0


class UplinkRecord:
    def __init__(
        self,
        uplink: Uplink,
        store: Store,
        monthly_limit_bytes: float,
        wall_time: Callable[[], float],
        used_up: Callable[[], None],
    ) -> None:
        self._uplink = uplink
        self._store = store
        self._limit_bytes = monthly_limit_bytes
        self._wall_time = wall_time
        self._used_up = used_up
        self._saved = _Saved()
        self._month = 0
        self._offset_bytes = 0  # from the uplink's total to the month's

    @property
    def month_bytes(self) -> int:
        return self._uplink.total_bytes + self._offset_bytes

    async def load(self) -> None:
        with suppress(msgspec.DecodeError):
            data = await self._store.document(_DOCUMENT) or b""
            self._saved = msgspec.msgpack.decode(data, type=_Saved)
        if self._saved.measured:
            self._uplink.recall(self._saved.measured)
        self._count_from(self._saved.month, self._saved.month_bytes)
        self._turn_month()

    def set_limit(self, monthly_limit_bytes: float) -> None:
        self._limit_bytes = monthly_limit_bytes
        self._count_from(self._month, self.month_bytes)

    async def keep(self) -> None:
        was_used_up = False
        while True:
            self._turn_month()
            if (used_up := self.month_bytes >= self._limit_bytes) and not was_used_up:
                log.info("The month's upload is used up. The box shares again next month.")
                self._used_up()
            if used_up != was_used_up or self._has_changed_much():
                await self.save()
            was_used_up = used_up
            await asyncio.sleep(_LOOK_SECONDS)

    async def save(self) -> None:
        if (current := self._current()) != self._saved:
            self._saved = current
            await self._store.save_document(_DOCUMENT, msgspec.msgpack.encode(current))

    def _current(self) -> _Saved:
        measured = int(min(self._uplink.line.measured or 0, UNLIMITED_UPLOAD))
        return _Saved(measured, self._month, self.month_bytes)

    def _has_changed_much(self) -> bool:
        """Saving less often spares flash memory, and lets a disk sleep."""
        current, saved = self._current(), self._saved
        most_bytes = min(_SAVED_SHARE * self._limit_bytes, limits.MAX_UNSAVED_UPLOAD_BYTES)
        return abs(current.month_bytes - saved.month_bytes) > most_bytes or not math.isclose(
            current.measured, saved.measured, rel_tol=_SAVED_CHANGE
        )

    def _turn_month(self) -> None:
        """A clock that is a little behind, or not yet set, does not start the count again."""
        local = time.localtime(self._wall_time())
        month = 12 * local.tm_year + local.tm_mon - 1
        if self._month < _FIRST_MONTH <= month:
            self._month = month
        elif month > self._month >= _FIRST_MONTH or _FIRST_MONTH <= month < self._month - 1:
            self._count_from(month, 0)

    def _count_from(self, month: int, month_bytes: int) -> None:
        self._month, self._offset_bytes = month, month_bytes - self._uplink.total_bytes
        self._uplink.most_total_bytes = self._limit_bytes - self._offset_bytes
