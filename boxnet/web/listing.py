"""The catalog as JSON and as a playlist. The JSON is made once for each catalog, when asked for."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from urllib.parse import quote

import msgspec
from aiohttp import hdrs, web

from boxnet.media.catalog import Entry
from boxnet.media.manifest import Manifest
from boxnet.media.shelves import Shelves
from boxnet.web.answers import JSON, Document
from boxnet.web.guards import is_proxied

_LINE_BREAKERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_PLAYERS = re.compile(r"vlc|mpv|lavf|kodi", re.IGNORECASE)


class Listing:
    def __init__(self, catalog: Mapping[bytes, Entry]) -> None:
        self.catalog = catalog

    @cached_property
    def shelves(self) -> Shelves:
        return Shelves(self.catalog.values())

    @cached_property
    def brief(self) -> Document:
        return Document.of(msgspec.json.encode([one.brief() for one in self.shelves.entries]), JSON)

    @cached_property
    def full(self) -> Document:
        groups = [(series.name, series.entries) for series in self.shelves.series]
        groups += [(film.entry.id.hex(), film.entries) for film in self.shelves.films]
        listed = [describe(one) | {"group": name} for name, entries in groups for one in entries]
        return Document.of(msgspec.json.encode(listed), JSON)

    def playlist(self, request: web.Request) -> bytes:
        base, direct_base = _playlist_base(request), _direct_base(request)
        is_mpv = "mpv" in request.headers.get(hdrs.USER_AGENT, "").lower()
        lines = ["#EXTM3U"]
        for group, entry in self._grouped():
            title = _LINE_BREAKERS.sub(" ", entry.display_title)
            lines.append(f"#EXTINF:{round(entry.duration)},{title}")
            if self.shelves.series:  # Not as `group-title`, where mpv takes a comma for the end.
                lines.append(f"#EXTGRP:{_LINE_BREAKERS.sub(' ', group)}")
            if entry.subtitles and is_mpv:
                lines.append(f"{entry.id.hex()}.edl")
                continue
            if entry.subtitles and direct_base:  # Other players take only absolute links to them.
                links = (direct_base + _attachment_path(entry, name) for name in entry.subtitles)
                lines.append(f"#EXTVLCOPT:input-slave={'#'.join(links)}")
            lines.append(base + _video_path(entry))
        return "\n".join([*lines, ""]).encode()

    def _grouped(self) -> Iterator[tuple[str, Entry]]:
        for series in self.shelves.series:
            yield from ((series.name, entry) for entry in series.entries)
        for film in self.shelves.films:
            yield from (("Films", entry) for entry in film.entries)


def edit_list(entry: Entry, manifest: Manifest) -> bytes:
    """The video with its subtitles in mpv's own format, since it takes none from a playlist."""

    def field(text: str) -> str:
        text = _LINE_BREAKERS.sub(" ", text)
        return f"%{len(text.encode())}%{text}"

    whole = ["!no_clip", "!no_chapters"]
    lines = ["# mpv EDL v0", *whole, field(_video_path(entry))]
    for one in manifest.attachments:
        if one.kind == "subtitles" and not one.is_embedded:
            about = f"!track_meta,lang={field(one.language)},title={field(one.label)}"
            lines += ["!new_stream", *whole, "!delay_open,media_type=sub,codec=webvtt"]
            lines.append(about + ",flags=default" * one.is_forced)
            lines.append(field(_attachment_path(entry, one.name)))
    return "\n".join([*lines, ""]).encode()


def _playlist_base(request: web.Request) -> str:
    """What a playlist's links start with.

    Relative links work behind any proxy, whatever its scheme and path, but not in a saved copy.
    So links are absolute only for a client that came directly and is not a player.
    """
    is_player = _PLAYERS.search(request.headers.get(hdrs.USER_AGENT, ""))
    return "" if is_player else _direct_base(request) or ""


def _direct_base(request: web.Request) -> str | None:
    """The box's own address as the client knows it, which a proxy hides."""
    proxied = request.version < (1, 1) or is_proxied(request)
    return None if proxied else f"http://{request.host}/"


def describe(entry: Entry) -> dict[str, object]:
    return entry.brief() | {
        "revision": entry.revision,
        "file_name": entry.file_name,
        "media_type": entry.media_type,
        "published_at": entry.published_at,
        "has_poster": entry.has_poster,
        "extra_of": entry.details.extra_of,
        "adaptive": entry.renditions is not None,
    }


def describe_tracks(entry: Entry, manifest: Manifest) -> dict[str, object]:
    """Tracks of the same label are numbered, since a viewer's choice is remembered by it."""
    subtitles, labels = [], Counter[str]()
    for one in sorted(manifest.attachments, key=lambda one: one.is_embedded):
        if one.kind == "subtitles":
            labels[one.label] += 1
            copy = labels[one.label]
            subtitles.append(
                {
                    "language": one.language,
                    "label": one.label if copy == 1 else f"{one.label} ({copy})",
                    "path": _attachment_path(entry, one.name),
                    "forced": one.is_forced,
                }
            )
    return {"subtitles": subtitles, "sound": msgspec.to_builtins(manifest.sound)}


def _video_path(entry: Entry) -> str:
    return f"videos/{entry.id.hex()}/{quote(entry.file_name, safe='')}"


def _attachment_path(entry: Entry, name: str) -> str:
    return f"api/videos/{entry.id.hex()}/attachments/{quote(name, safe='')}"
