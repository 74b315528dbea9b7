"""The players of renditions that a box knows, and its watch on the line that they share."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, suppress

from boxnet import limits
from boxnet.box.api import Chooser, Offer
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.links.servers import Servers
from boxnet.box.meter import Meter
from boxnet.box.playback.adaptive.steering import TOO_HIGH, Steering
from boxnet.box.playback.adaptive.track import Track
from boxnet.box.playback.adaptive.tracks import PROBED_FRAGMENTS, Tracks
from boxnet.box.playback.readers import Readers
from boxnet.errors import BoxnetError, BusyError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.renditions import Rendition
from boxnet.policy.adaptive.line_limit import LineLimit, Need
from boxnet.tasks import Tasks
from boxnet.wire.messages import FindSources, Sources
from boxnet.wire.tracker_link import TrackerLink

_TICK_SECONDS = 0.25
_FLOWING_SECONDS = 1.5  # a fetch that has had no block for longer says nothing about the line
_QUEUE_SECONDS = 0.05  # more than the jitter of a line that has room
_ANSWER_SECONDS = 1.0  # of the tracker


class Player:
    """See `api.Player`."""

    def __init__(self, tracks: Tracks, steering: Steering) -> None:
        self.tracks = tracks
        self.steering = steering
        self.stepping: asyncio.Task[None] | None = None
        self._starting = asyncio.Lock()
        self._turns: defaultdict[bytes, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._has_started = False

    @property
    def chooser(self) -> Chooser:
        return self.tracks.chooser

    @property
    def rung(self) -> int:
        fragment = self.steering.next_fragment
        return self.steering.rung if fragment is None else self.steering.rung_for(fragment)

    async def layout(self, rendition: Rendition) -> Layout:
        return await self.tracks.layout(rendition)

    async def offer(self, start_seconds: float = 0.0) -> Offer:
        steering = self.steering
        async with self._starting:
            if not self._has_started and not self.tracks.all:
                await steering.start(start_seconds)
            self._has_started = True
        return Offer(self.rung, steering.highest_carried())

    def turn(self, wanted: Rendition) -> asyncio.Lock:
        return self._turns[wanted.id]

    def substitute(self, wanted: Rendition, fragment: int) -> Rendition:
        rungs = self.steering.rungs
        if wanted not in rungs:
            return wanted
        if fragment >= PROBED_FRAGMENTS:
            self.steering.cap(rungs.index(wanted))
        return rungs[min(rungs.index(wanted), self.steering.rung_for(fragment))]

    def read(
        self, rendition: Rendition, wanted: range
    ) -> AbstractContextManager[AsyncIterator[bytes]]:
        steering = self.steering
        if self.chooser is Chooser.BOX and steering.is_settling and rendition in steering.rungs:
            fragment = self.tracks.layouts[rendition.id].at_offset(wanted.start)
            if steering.rungs.index(rendition) > steering.rung_for(fragment):  # it has yet to hear
                raise UnavailableError(TOO_HIGH)
        return self.tracks.read(rendition, wanted)

    def report(self, playhead_seconds: float, speed: float, chooser: Chooser) -> None:
        self.tracks.chooser = chooser
        self.tracks.steer(playhead_seconds, speed)


class Players:
    def __init__(
        self,
        readers: Readers,
        videos: OpenVideos,
        tracker: TrackerLink,
        servers: Servers,
        meter: Meter,
        tasks: Tasks,
    ) -> None:
        self.line = LineLimit()
        self._loop = asyncio.get_running_loop()
        self._readers = readers
        self._videos = videos
        self._tracker = tracker
        self._servers = servers
        self._meter = meter
        self._tasks = tasks
        self._players: dict[tuple[bytes, str], Player] = {}  # the least recently used first
        self._watching: asyncio.Task[None] | None = None

    @property
    def playing(self) -> list[Player]:
        return [player for player in self._players.values() if player.tracks.all]

    def get(self, title: Entry, name: str, chooser: Chooser) -> Player:
        assert title.renditions
        player = self._players.pop((title.id, name), None)
        if player is None or player.tracks.title.renditions != title.renditions:
            self._make_room(player)
            tracks = Tracks(title, self._readers, self._videos, chooser, self._watch)
            steering = Steering(title.renditions, tracks, self._videos, self.line, self._is_held)
            player = Player(tracks, steering)
        self._players[title.id, name] = player
        self._inform(player)
        return player

    def _make_room(self, outdated: Player | None) -> None:
        if outdated and outdated.tracks.all:  # its tracks are still to be tidied away
            self._players[outdated.tracks.title.id, f"outdated {id(outdated)}"] = outdated
        if len(self._players) >= limits.MAX_PLAYERS:
            idle = next((key for key, each in self._players.items() if not each.tracks.all), None)
            if idle is None:
                raise BusyError(f"This box is serving its limit of {limits.MAX_PLAYERS} players.")
            del self._players[idle]

    def _watch(self) -> None:
        if self._watching is None or self._watching.done():
            self._watching = self._tasks.spawn(self._keep_watching())

    async def _keep_watching(self) -> None:
        meter = self._meter
        while players := self.playing:
            now = self._loop.time()
            needs = [self._need(track, now) for each in players for track in each.tracks.all]
            is_asked = max(needs) >= Need.WAITING and any(p.steering.is_short for p in players)
            queued = (is_asked or max(needs) >= Need.TRYING) and self._has_queue(players, now)
            received_bytes = meter.bytes_from_server + meter.bytes_from_peers
            self.line.note(now, received_bytes, max(needs), queued=queued)
            for player in players:
                if player.steering.is_starved:
                    self.line.note_starved(now)
                player.tracks.tidy(now)
                self._inform(player)
                if player.stepping is None or player.stepping.done():
                    player.stepping = self._tasks.spawn(_step(player.steering))
            await asyncio.sleep(_TICK_SECONDS)

    def _has_queue(self, players: list[Player], now: float) -> bool:
        """That tells a narrow line from boxes that lack upload.

        Blocks show it, unless losses hold them up. So does a ping on the tracker's idle link.
        """
        for player in players:
            for track in () if player.steering.server_troubled else player.tracks.all:
                fetch = self._readers.viewings.get(track)
                if fetch and track.is_picture and fetch.requests.downlink_is_full:
                    return True
        if (link := self._tracker.link) is None:
            return False
        link.ping()
        is_fresh = now < link.echoes.heard_at + 2 * _TICK_SECONDS
        return is_fresh and link.inward_queue_seconds() > _QUEUE_SECONDS

    def _need(self, track: Track, now: float) -> Need:
        fetch, window = self._readers.viewings.get(track), track.window
        if not (fetch and track.is_picture) or window.is_empty:
            return Need.NONE
        has_had_blocks = fetch.bytes_from_server + fetch.bytes_from_peers > 0
        is_flowing = has_had_blocks and now - fetch.progress_at < _FLOWING_SECONDS
        if is_flowing and track.due(window.first, now) <= now:
            is_trial = any(track is each.tracks.trial for each in self._players.values())
            return Need.TRYING if is_trial else Need.STRAINED
        is_owed = fetch.requests.owed_by_server or any(
            b.owed for b in fetch.requests.boxes.values()
        )
        return Need.WAITING if is_owed else Need.NONE

    def _inform(self, player: Player) -> None:
        viewings, picture = self._readers.viewings, player.tracks.picture
        others = [each for each in viewings if not isinstance(each, Track)]
        fellows = [each for each in self.playing if each is not player and each.tracks.picture]
        player.steering.screens = 1 + len(others) + len(fellows)
        estimate = viewings[picture].server_estimate if picture in viewings else None
        is_behind = estimate is not None and (estimate.busy or estimate.refuses)
        player.steering.server_troubled = is_behind or not self._servers.usable

    async def _is_held(self, video: bytes, offset: int) -> bool:
        search = FindSources(video, offset, 0, [], [], [], short=False)
        try:
            return bool((await self._tracker.ask(search, Sources, _ANSWER_SECONDS)).contacts)
        except UnavailableError:
            return False


async def _step(steering: Steering) -> None:
    with suppress(BoxnetError):  # the player's own next request will tell it what is wrong
        await steering.step()
