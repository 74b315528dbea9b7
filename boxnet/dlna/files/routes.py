"""Sending a title's files, with the headers without which sets will not play or seek."""

from collections.abc import Sequence
from functools import lru_cache, partial

from aiohttp import web
from msgspec.structs import replace

from boxnet.box.api import Videos
from boxnet.dlna.access import client_of, origin_of
from boxnet.dlna.files import offers
from boxnet.dlna.files.joined import JoinedFile
from boxnet.dlna.files.offers import Format
from boxnet.dlna.files.placing import joined_versions
from boxnet.dlna.files.subrip import to_subrip
from boxnet.media.catalog import Entry
from boxnet.media.details import SERIES_THUMBNAIL, THUMBNAIL
from boxnet.web.streaming import send_video

_KEPT_FILES = 3  # joined ones, since every seek is a new request
_MODE = "transferMode.dlna.org"


def file_routes(videos: Videos) -> list[web.RouteDef]:
    files, title = _Files(videos), f"{offers.FOLDER}/{{id:[0-9a-f]{{64}}}}"
    return [
        web.get(f"{title}/original.{{extension}}", files.original),
        web.get(f"{title}/converted/{{name}}.mp4", files.converted),
        web.get(f"{title}/subtitles/{{name}}.srt", files.subtitles),
        web.get(f"{title}/{{kind:poster|thumbnail|cover}}.jpg", files.picture),
    ]


class _Files:
    def __init__(self, videos: Videos) -> None:
        self._videos = videos
        self._joined_file = lru_cache(_KEPT_FILES)(partial(JoinedFile, videos))

    async def original(self, request: web.Request) -> web.StreamResponse:
        entry = self._entry(request)
        headers = _video_headers(request, entry, offers.video_format(entry.media_type))
        return await send_video(request, self._videos, entry, headers)

    async def converted(self, request: web.Request) -> web.StreamResponse:
        entry = self._entry(request)
        for joined in joined_versions(entry):
            if joined.name == request.match_info["name"]:
                break
        else:
            raise web.HTTPNotFound(text="This video has no such converted version.\n")
        headers = _video_headers(request, entry, offers.CONVERTED)
        if "getCaptionInfo.sec" in request.headers and not entry.subtitles:
            # The text tracks inside the original are not in this file, and not in the catalog.
            attachments = (await self._videos.manifest(entry.id)).attachments
            names = [each.name for each in attachments if each.kind == "subtitles"]
            headers |= _caption_header(request, entry, names)
        file = replace(
            entry,
            id=joined.id,
            size=joined.size,
            media_type=offers.CONVERTED.media_type,
            file_name=f"{joined.name}.mp4",
        )
        return await send_video(
            request, self._joined_file(joined, client_of(request)), file, headers
        )

    async def subtitles(self, request: web.Request) -> web.Response:
        entry, name = self._entry(request), f"{request.match_info['name']}.vtt"
        attachments = (await self._videos.manifest(entry.id)).attachments
        if not any(each.name == name and each.kind == "subtitles" for each in attachments):
            raise web.HTTPNotFound(text="This video has no subtitles of that name.\n")
        body = to_subrip(await self._videos.attachment(entry.id, name))
        return _small_file(request, body, offers.SUBTITLES)

    async def picture(self, request: web.Request) -> web.Response:
        """What release 1 published has no thumbnail, and a box cannot make one."""
        entry, is_small = self._entry(request), request.match_info["kind"] != "poster"
        attachments = (await self._videos.manifest(entry.id)).attachments
        names = {each.kind: each.name for each in attachments}
        name = (is_small and names.get(THUMBNAIL)) or names.get("poster")
        if request.match_info["kind"] == "cover":
            name = next((each.name for each in attachments if each.name == SERIES_THUMBNAIL), name)
        if not name:
            raise web.HTTPNotFound(text="This video has no poster.\n")
        body = await self._videos.attachment(entry.id, name)
        return _small_file(request, body, offers.THUMBNAIL if is_small else offers.POSTER)

    def _entry(self, request: web.Request) -> Entry:
        entry = self._videos.catalog.get(bytes.fromhex(request.match_info["id"]))
        if entry is None:
            raise web.HTTPNotFound(text="The catalog has no such video.\n")
        return entry


def _video_headers(request: web.Request, entry: Entry, kind: Format) -> dict[str, str]:
    if "TimeSeekRange.dlna.org" in request.headers and "Range" not in request.headers:
        raise web.HTTPNotAcceptable(text="Seek by bytes, with a Range header.\n")
    headers = _headers(request, kind)
    headers["MediaInfo.sec"] = f"SEC_Duration={round(entry.duration * 1000)};"
    return headers | _caption_header(request, entry, entry.subtitles)


def _caption_header(request: web.Request, entry: Entry, names: Sequence[str]) -> dict[str, str]:
    if not names:
        return {}
    return {"CaptionInfo.sec": origin_of(request) + offers.subtitles(entry, names[0]).path}


def _small_file(request: web.Request, body: bytes, kind: Format) -> web.Response:
    return web.Response(body=body, headers=_headers(request, kind), content_type=kind.media_type)


def _headers(request: web.Request, kind: Format) -> dict[str, str]:
    """A set is given the mode that it asks for, since none changes how the bytes are sent."""
    asked = request.headers.get(_MODE, "").title()
    mode = asked if asked in ("Streaming", "Interactive", "Background") else kind.mode
    return {"contentFeatures.dlna.org": kind.features, _MODE: mode}
