"""The routes under /hls/{id}/.

A master playlist gives its player a name, which is in every link from there on. That is how the
box knows which requests belong together.
"""

import asyncio
import re
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass

from aiohttp import hdrs, web

from boxnet import limits
from boxnet.box.api import Chooser, Player, Videos
from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.manifest import Attachment
from boxnet.media.renditions import Rendition, Renditions
from boxnet.web.answers import json_answer
from boxnet.web.hls import pacing, playlists, transport
from boxnet.web.hls.elementary import Coding
from boxnet.web.hls.playlists import PICTURE, SOUND, SUBTITLES
from boxnet.web.playhead import Playhead, read_report
from boxnet.web.streaming import send_chunks, send_video

_NAME = "[A-Za-z0-9]{8,32}"
_NUMBER = "{number:[0-9]{1,2}}"
_FRAGMENT = "{fragment:[0-9]{1,6}}"
_PLAYLIST_TYPE = "application/vnd.apple.mpegurl"
_NEVER_SWITCH = re.compile(r"lavf|mpv|kodi", re.IGNORECASE)


def hls_routes(
    videos: Videos, title_path: str, find: Callable[[web.Request], Entry]
) -> list[web.RouteDef]:
    routes, own = _Routes(videos, find), f"{title_path}/{{player:{_NAME}}}"
    track = f"{own}/{{kind:{PICTURE}|{SOUND}}}-{_NUMBER}"
    return [
        web.get(f"{title_path}/master.m3u8", routes.master),
        web.get(f"{track}.m3u8", routes.media),
        web.get(f"{track}.mp4", routes.file),
        web.get(f"{track}/{_FRAGMENT}.ts", routes.spliced),
        web.get(f"{own}/{SUBTITLES}-{_NUMBER}.{{format:m3u8|vtt}}", routes.subtitles),
        web.post(f"{own}/playhead", routes.playhead),
    ]


class _Report(Playhead):
    chooser: Chooser = Chooser.BOX


class _Routes:
    def __init__(self, videos: Videos, find: Callable[[web.Request], Entry]) -> None:
        self._videos = videos
        self._find = find

    async def master(self, request: web.Request) -> web.Response:
        title, renditions = self._title(request)
        name = request.query.get("player") or secrets.token_hex(8)
        if not re.fullmatch(_NAME, name):
            raise web.HTTPBadRequest(text="player must be 8 to 32 letters and digits.\n")
        if request.method == hdrs.METH_HEAD:
            return web.Response(content_type=_PLAYLIST_TYPE)
        player = self._player(request, title, name)
        offer, subtitles = await asyncio.gather(player.offer(), self._subtitles(title))
        # Others are told their rung, or sent it, so they may have the top in their list.
        highest = offer.highest if player.chooser is Chooser.PLAYER else len(renditions.rungs) - 1
        rungs = sorted(range(highest + 1), key=lambda rung: rung != offer.rung)
        return _playlist(playlists.master(renditions, rungs, subtitles, name))

    async def media(self, request: web.Request) -> web.Response:
        title, renditions = self._title(request)
        rendition, player = _rendition(request, renditions), self._player(request, title)
        layout, beside = await player.layout(rendition), await player.layout(renditions.rungs[0])
        spliced = player.chooser is Chooser.SPLICER
        return _playlist(playlists.media(_track_name(request), layout, beside, spliced=spliced))

    async def file(self, request: web.Request) -> web.StreamResponse:
        title, renditions = self._title(request)
        rendition, player = _rendition(request, renditions), self._player(request, title)
        entry = next(each for each in title.carried() if each.id == rendition.id)
        file = _File(player, rendition, await player.layout(rendition), None)
        if player.chooser is Chooser.PLAYER and rendition in renditions.rungs:
            file.pace = pacing.pace(renditions, player.rung)
        return await send_video(request, file, entry)

    async def spliced(self, request: web.Request) -> web.StreamResponse:
        title, renditions = self._title(request)
        wanted, player = _rendition(request, renditions), self._player(request, title)
        fragment = int(request.match_info["fragment"])
        if fragment >= len(await player.layout(wanted)):
            raise web.HTTPNotFound(text="The rendition has no such fragment.\n")
        picture = Coding((await player.layout(renditions.rungs[0])).header)
        response = web.StreamResponse(headers={"X-Accel-Buffering": "no"})
        response.content_type = transport.MEDIA_TYPE
        # FFmpeg reads no further in one fragment until it has the headers of the next.
        await response.prepare(request)

        async def packets() -> AsyncIterator[bytes]:
            await stack.enter_async_context(player.turn(wanted))
            rendition = player.substitute(wanted, fragment)
            layout = await player.layout(rendition)
            chunks = stack.enter_context(player.read(rendition, layout.span(fragment)))
            async for each in transport.stream(chunks, Coding(layout.header), picture):
                yield each

        async with AsyncExitStack() as stack:
            if request.method != hdrs.METH_HEAD:
                await send_chunks(request, response, packets(), title)
        return response

    async def subtitles(self, request: web.Request) -> web.Response:
        title, renditions = self._title(request)
        number, subtitles = int(request.match_info["number"]), await self._subtitles(title)
        if number >= len(subtitles):
            raise web.HTTPNotFound(text="This video has no such subtitles.\n")
        if request.match_info["format"] == "m3u8":
            seconds = renditions.rungs[0].duration
            return _playlist(playlists.subtitles(f"{SUBTITLES}-{number}", seconds))
        webvtt = await self._videos.attachment(title.id, subtitles[number].name)
        return web.Response(body=playlists.timed(webvtt), content_type="text/vtt", charset="utf-8")

    async def playhead(self, request: web.Request) -> web.Response:
        title, _ = self._title(request)
        report, player = await read_report(request, _Report), self._player(request, title)
        seconds = min(report.playhead_seconds, title.duration)
        player.report(seconds, report.speed, report.chooser)
        return json_answer({"rung": (await player.offer(seconds)).rung})

    def _title(self, request: web.Request) -> tuple[Entry, Renditions]:
        title = self._find(request)
        if title.renditions is None:
            raise web.HTTPNotFound(
                text=f"This video has no renditions. Play /videos/{title.id.hex()}, or ask the "
                "operator to publish it again with `boxnet publish --adaptive`.\n"
            )
        return title, title.renditions

    def _player(self, request: web.Request, title: Entry, name: str = "") -> Player:
        never_switches = _NEVER_SWITCH.search(request.headers.get(hdrs.USER_AGENT, ""))
        chooser = Chooser.SPLICER if never_switches else Chooser.PLAYER
        return self._videos.player(title.id, name or request.match_info["player"], chooser)

    async def _subtitles(self, title: Entry) -> list[Attachment]:
        attachments = (await self._videos.manifest(title.id)).attachments
        subtitles = [each for each in attachments if each.kind == "subtitles"]
        return sorted(subtitles, key=lambda each: each.is_embedded)


@dataclass
class _File:
    """A rendition as one player reads it."""

    player: Player
    rendition: Rendition
    layout: Layout
    pace: float | None

    @contextmanager
    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> Iterator[AsyncIterator[bytes]]:
        layout = self.layout
        if stop <= len(layout.header):  # so that a change of rung costs no video
            yield _once(layout.header[start:stop])
            return
        is_fragment = layout.at_offset(start) == layout.at_offset(stop - 1)
        with self.player.read(self.rendition, range(start, stop)) as chunks:
            if self.pace and is_fragment and stop - start <= limits.MAX_PACED_FRAGMENT_BYTES:
                yield pacing.paced(chunks, self.pace)
            else:
                yield chunks


async def _once(data: bytes) -> AsyncIterator[bytes]:
    yield data


def _rendition(request: web.Request, renditions: Renditions) -> Rendition:
    tracks = renditions.rungs if request.match_info["kind"] == PICTURE else renditions.sound
    if (number := int(request.match_info["number"])) >= len(tracks):
        raise web.HTTPNotFound(text="This video has no such rendition. See its master.m3u8.\n")
    return tracks[number]


def _track_name(request: web.Request) -> str:
    return f"{request.match_info['kind']}-{request.match_info['number']}"


def _playlist(text: str) -> web.Response:
    response = web.Response(body=text.encode(), content_type=_PLAYLIST_TYPE)
    response.enable_compression()
    return response
