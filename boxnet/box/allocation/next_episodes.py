"""Fetching the next episode's opening while one plays. It is part of watching, so at any hour."""

import asyncio
import logging

from boxnet.box.allocation.openings import Openings
from boxnet.box.allocation.transfers import Route, Transfers
from boxnet.box.fetch.demand import Purpose
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.directory import Directory
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.shelves import episode_after
from boxnet.tasks import Tasks

log = logging.getLogger(__name__)
_CHECK_SECONDS = 1.0
_LATE_SHARE = 0.5  # of an episode: most who give up have done so by then


class NextEpisodes:
    def __init__(
        self,
        settings: BoxSettings,
        tasks: Tasks,
        directory: Directory,
        fetches: Fetches,
        openings: Openings,
        transfers: Transfers,
    ) -> None:
        self._settings = settings
        self._tasks = tasks
        self._directory = directory
        self._fetches = fetches
        self._openings = openings
        self._transfers = transfers
        self._watching: asyncio.Task[None] | None = None

    def watch(self) -> None:
        """Called when a viewing begins. A tracker that names no likely titles wants none kept."""
        if self._openings.likely and (self._watching is None or self._watching.done()):
            self._watching = self._tasks.spawn(self._keep_watching())

    async def _keep_watching(self) -> None:
        seen: set[bytes] = set()
        while playing := [
            each
            for each in self._fetches.by_channel.values()
            if each.demand.purpose is Purpose.WATCH
        ]:
            await asyncio.sleep(_CHECK_SECONDS)
            for title in filter(None, map(self._late_in, playing)):
                if title.id not in seen and not self._settings.paused:
                    seen.add(title.id)
                    if episode := episode_after(title, self._directory.catalog.entries.values()):
                        await self._fetch(episode)

    def _late_in(self, fetch: Fetch) -> Entry | None:
        """Its title, once it is far on. Reading an index at the end takes less than a check."""
        demand, catalog = fetch.demand, self._directory.catalog
        video = demand.video
        has_played = (demand.playing_seconds(asyncio.get_running_loop().time()) or 0) > 0
        if not has_played or demand.window.first < _LATE_SHARE * video.geometry.segments:
            return None
        return catalog.entries.get(video.id) or catalog.titles_of_renditions.get(video.id)

    async def _fetch(self, episode: Entry) -> None:
        self._openings.expect(episode.id)
        await self._openings.review()
        videos = {each.id for each in episode.carried()}
        try:
            for opening in self._openings.lacking():
                if opening.entry.id in videos:
                    await self._transfers.opening(opening.entry, Route(self._check))
        except BoxnetError as error:
            log.info("The opening of %s was not fetched: %s", episode.id.hex(), error)

    def _check(self, fetch: Fetch) -> None:
        if self._settings.paused:
            raise UnavailableError("The box is paused.")
