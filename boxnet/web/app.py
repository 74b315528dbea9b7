"""The routes of a box."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from aiohttp import web

from boxnet.box.api import Videos
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.details import PLOT, SERIES_PLOT, SERIES_POSTER
from boxnet.media.manifest import Attachment
from boxnet.web.answers import STATIC_FOLDER, json_answer, page_routes, status_routes
from boxnet.web.conditions import check_conditions, validators
from boxnet.web.guards import guarded_app
from boxnet.web.hls.routes import hls_routes
from boxnet.web.listing import Listing, describe, describe_tracks, edit_list
from boxnet.web.metrics import box_metrics
from boxnet.web.playhead import Playhead, read_report
from boxnet.web.streaming import send_video

_ID = "{id:[0-9a-fA-F]{64}}"
# Anything else, such as SVG or HTML, could carry a script into the page's origin.
_ATTACHMENT_TYPES = {
    "image/jpeg": "image/jpeg",
    "image/png": "image/png",
    "image/webp": "image/webp",
    "text/vtt": "text/vtt; charset=utf-8",
}


def box_app(
    videos: Videos, *, cors_origins: Iterable[str] = (), host_names: Iterable[str] = ()
) -> web.Application:
    app = guarded_app(cors_origins=cors_origins, host_names=host_names)
    routes = _Routes(videos)
    app.add_routes(
        [
            *page_routes(STATIC_FOLDER),
            *status_routes(
                "box",
                videos.statistics,
                lambda: box_metrics(videos.statistics(), len(videos.catalog)),
            ),
            # The file name is only for players to show, and to guess the format from.
            web.get(f"/videos/{_ID}{{name:([./][^/]*)?}}", routes.video),
            web.get("/playlist.m3u", routes.playlist),
            web.get(f"/{_ID}.edl", routes.edit_list),  # at the top, so that its links are relative
            web.get("/api/videos", routes.brief_catalog),
            web.get("/api/catalog", routes.full_catalog),
            web.get(f"/api/videos/{_ID}", routes.details),
            web.get(f"/api/videos/{_ID}/poster", routes.poster),
            web.get(f"/api/videos/{_ID}/attachments/{{name:[^/]+}}", routes.attachment),
            web.post(f"/api/videos/{_ID}/playhead", routes.playhead),
            *hls_routes(videos, f"/hls/{_ID}", routes.entry),
        ]
    )
    return app


class _Routes:
    def __init__(self, videos: Videos) -> None:
        self._videos = videos
        self._latest = Listing({})

    async def video(self, request: web.Request) -> web.StreamResponse:
        return await send_video(request, self._videos, self.entry(request))

    async def playlist(self, request: web.Request) -> web.Response:
        body = self._listing().playlist(request)
        return web.Response(body=body, content_type="audio/x-mpegurl", charset="utf-8")

    async def edit_list(self, request: web.Request) -> web.Response:
        entry = self.entry(request)
        body = edit_list(entry, await self._videos.manifest(entry.id))
        return web.Response(body=body, content_type="text/plain", charset="utf-8")

    async def brief_catalog(self, request: web.Request) -> web.Response:
        return await self._listing().brief.answer(request)

    async def full_catalog(self, request: web.Request) -> web.Response:
        return await self._listing().full.answer(request)

    async def details(self, request: web.Request) -> web.Response:
        entry = self.entry(request)
        manifest = await self._videos.manifest(entry.id)

        async def text(name: str) -> str | None:
            if any(one.name == name for one in manifest.attachments):
                with suppress(UnavailableError):  # A video plays without it.
                    return (await self._videos.attachment(entry.id, name)).decode(errors="replace")
            return None

        plot, series_plot = await asyncio.gather(text(PLOT), text(SERIES_PLOT))
        plots = {"plot": plot, "series_plot": series_plot}
        return json_answer(describe(entry) | describe_tracks(entry, manifest) | plots)

    async def poster(self, request: web.Request) -> web.Response:
        entry = self.entry(request)
        if entry.has_poster:
            attachments = (await self._videos.manifest(entry.id)).attachments
            posters = [one for one in attachments if one.kind == "poster"]
            if request.query.get("of") == "series":
                posters[:0] = [one for one in attachments if one.name == SERIES_POSTER]
            if posters:
                return await self._send_attachment(request, entry, posters[0])
        raise web.HTTPNotFound(text="This video has no poster.\n")

    async def attachment(self, request: web.Request) -> web.Response:
        entry = self.entry(request)
        for one in (await self._videos.manifest(entry.id)).attachments:
            if one.name == request.match_info["name"]:
                return await self._send_attachment(request, entry, one)
        raise web.HTTPNotFound(text="This video has no attachment of that name.\n")

    async def playhead(self, request: web.Request) -> web.Response:
        entry = self.entry(request)
        report = await read_report(request, Playhead)
        self._videos.steer(entry.id, min(report.playhead_seconds, entry.duration), report.speed)
        return web.Response(status=204)

    async def _send_attachment(
        self, request: web.Request, entry: Entry, attachment: Attachment
    ) -> web.Response:
        tag = attachment.hash.hex()
        check_conditions(request, tag)
        media_type = attachment.media_type.partition(";")[0]
        # A link that names the revision never changes its meaning, so it need not be asked again.
        pinned = request.query.get("revision") == str(entry.revision)
        headers = {
            "Content-Type": _ATTACHMENT_TYPES.get(media_type, "application/octet-stream"),
            "Cache-Control": "private, max-age=86400" if pinned else "private, no-cache",
        }
        body = await self._videos.attachment(entry.id, attachment.name)
        return web.Response(body=body, headers=headers | validators(tag))

    def _listing(self) -> Listing:
        catalog = self._videos.catalog
        if self._latest.catalog is not catalog:
            self._latest = Listing(catalog)
        return self._latest

    def entry(self, request: web.Request) -> Entry:
        entry = self._videos.catalog.get(bytes.fromhex(request.match_info["id"]))
        if entry is None:
            raise web.HTTPNotFound(text="The catalog has no such video. See /api/videos.\n")
        return entry
