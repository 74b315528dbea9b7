"""The catalog as JSON and as a playlist. The JSON is made once for each catalog, when asked for."""

import re
from collections.abc import Mapping
from functools import cached_property
from urllib.parse import quote

import msgspec
from aiohttp import hdrs, web

from boxnet.media.catalog import Entry
from boxnet.web.answers import JSON, Document

_LINE_BREAKERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")
_PLAYERS = re.compile(r"vlc|mpv|lavf|kodi", re.IGNORECASE)


class Listing:
    def __init__(self, catalog: Mapping[bytes, Entry]) -> None:
        self.catalog = catalog

    @cached_property
    def _entries(self) -> list[Entry]:
        return sorted(self.catalog.values(), key=_shelf_order)

    @cached_property
    def brief(self) -> Document:
        return Document.of(msgspec.json.encode([_brief(one) for one in self._entries]), JSON)

    @cached_property
    def full(self) -> Document:
        return Document.of(msgspec.json.encode([describe(one) for one in self._entries]), JSON)

    def playlist(self, base: str) -> bytes:
        lines = ["#EXTM3U"]
        for entry in self._entries:
            lines.append(f"#EXTINF:{round(entry.duration)},{_LINE_BREAKERS.sub(' ', entry.title)}")
            lines.append(f"{base}videos/{entry.id.hex()}/{quote(entry.file_name, safe='')}")
        return "\n".join([*lines, ""]).encode()


def playlist_base(request: web.Request) -> str:
    """What a playlist's links start with.

    Relative links work behind any proxy, whatever its scheme and path, but not in a saved copy.
    So links are absolute only for a client that came directly and is not a player.
    """
    proxied = request.version < (1, 1) or any(
        name.lower().startswith(_PROXY_HEADERS) for name in request.headers
    )
    if proxied or _PLAYERS.search(request.headers.get(hdrs.USER_AGENT, "")):
        return ""
    return f"http://{request.host}/"


def describe(entry: Entry) -> dict[str, object]:
    return _brief(entry) | {
        "revision": entry.revision,
        "file_name": entry.file_name,
        "media_type": entry.media_type,
        "published_at": entry.published_at,
        "has_poster": entry.has_poster,
    }


def _brief(entry: Entry) -> dict[str, object]:
    return {
        "id": entry.id.hex(),
        "title": entry.title,
        "size": entry.size,
        "duration": entry.duration,
    }


def _shelf_order(entry: Entry) -> tuple[str, bytes]:
    """By title, with episode 2 before episode 10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(8), entry.title.casefold()), entry.id
