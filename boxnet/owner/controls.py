"""Owns the choices of a running box: checks them, puts them in force, and saves them."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import msgspec

from boxnet import limits, units
from boxnet.box.settings import BoxSettings
from boxnet.errors import BoxnetError
from boxnet.owner import choices, saved
from boxnet.owner.choices import Setting
from boxnet.policy.line_rate import LEAST_BYTES_PER_SECOND

log = logging.getLogger(__name__)
_LOOK_SECONDS = 10.0  # for a clock that is set during a pause, and a disk that has room again


class Controls:
    def __init__(
        self,
        folder: Path,
        base: BoxSettings,
        at_start: Mapping[str, Setting],
        disk_bytes: int,
        wall_time: Callable[[], float] = time.time,
    ) -> None:
        self.disk_bytes = disk_bytes
        self.problem = ""  # why the choices are not saved
        self.watchers: list[Callable[[], None]] = []  # called after each change
        self._folder = folder
        self._base = base
        self._at_start = at_start
        self._wall_time = wall_time
        self._current = self._on_disk = saved.load(folder)
        self._changed = asyncio.Event()
        self._saving = asyncio.Lock()
        if self._pause_seconds() <= 0:
            self._current = self._on_disk = self._resumed()

    @property
    def settings(self) -> dict[str, Setting]:
        chosen = self._current.chosen
        return {name: replace(one, chosen=chosen.get(name)) for name, one in self._at_start.items()}

    @property
    def paused_until(self) -> float | None:
        return self._current.paused_until

    def for_box(self) -> BoxSettings:
        return choices.applied(self._base, self.settings, paused=self.paused_until is not None)

    async def change(self, wishes: Mapping[str, str | None]) -> None:
        """All or none. None goes back to the default, or ends a `pause`."""
        chosen, paused_until = dict(self._current.chosen), self.paused_until
        for name, text in wishes.items():
            if name == "pause":
                paused_until = None if text is None else self._wall_time() + _parse_pause(text)
            elif (kept := self._checked(name, text)) is None:
                chosen.pop(name, None)
            else:
                chosen[name] = kept
        for name, text in wishes.items():
            log.info("The owner set %s to %s.", name, repr(text) if text else "its default")
        self._adopt(saved.Saved(chosen=chosen, paused_until=paused_until))
        await asyncio.shield(self._save())  # the client may leave, and two writes must not cross

    async def keep(self) -> NoReturn:
        """End each pause, and save what could not be saved."""
        loop = asyncio.get_running_loop()
        while True:
            self._changed.clear()
            latest = loop.time() + limits.MAX_PAUSE_SECONDS  # should the clock have gone back
            while not self._changed.is_set():
                left = min(self._pause_seconds(), latest - loop.time())
                if self.paused_until is not None and left <= 0:
                    log.info("The pause is over.")
                    self._adopt(self._resumed())
                await self._save()
                seconds = min(left, _LOOK_SECONDS) if left > 0 else _LOOK_SECONDS
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await self._changed.wait()

    def _checked(self, name: str, text: str | None) -> str | None:
        if name not in self._at_start:
            known = ", ".join([*self._at_start, "pause"])
            raise BoxnetError(f"There is no setting {name!r}. There are: {known}.")
        if option := self._at_start[name].fixed_by:
            raise BoxnetError(
                f"{name} is fixed, since {option} was set when the box started. "
                "Start it without that flag, variable or configuration key to choose here."
            )
        if text is None:
            return None
        kept = choices.checked(name, text)
        if name == "storage" and units.parse_size(kept) > self.disk_bytes:
            whole = units.format_size(self.disk_bytes)
            raise BoxnetError(f"The whole disk has only {whole}. Choose less than that.")
        # Sockets that were paced so slowly would stay clogged long after the slip was put right.
        if name == "upload" and 0 < units.parse_upload(kept) < LEAST_BYTES_PER_SECOND:
            least = units.format_rate(LEAST_BYTES_PER_SECOND)
            raise BoxnetError(f"That is too slow to be of use. Choose at least {least}, or 0.")
        return kept

    def _pause_seconds(self) -> float:
        return (self.paused_until or 0) - self._wall_time()

    def _resumed(self) -> saved.Saved:
        return msgspec.structs.replace(self._current, paused_until=None)

    def _adopt(self, current: saved.Saved) -> None:
        self._current = current
        self._changed.set()
        for watcher in self.watchers:
            watcher()

    async def _save(self) -> None:
        """A change holds even if the disk is full, since less storage may be the cure."""
        async with self._saving:
            current = self._current
            try:
                if current != self._on_disk:
                    await asyncio.to_thread(saved.save, self._folder, current)
            except OSError as error:
                self.problem = f"The disk cannot be written: {error.strerror or error}."
            else:
                self._on_disk, self.problem = current, ""


def _parse_pause(text: str) -> float:
    if not 0 < (seconds := units.parse_duration(text)) <= limits.MAX_PAUSE_SECONDS:
        raise BoxnetError(
            f"A pause lasts up to {limits.MAX_PAUSE_SECONDS // 86400} days, such as 4h. "
            "To stop sharing for longer, set the upload to 0."
        )
    return seconds
