"""The files that a title offers to a set: their links, and what DLNA calls their formats."""

from collections.abc import Mapping
from typing import NamedTuple

from boxnet.dlna.access import PREFIX
from boxnet.dlna.files.placing import joined_versions
from boxnet.media.catalog import Entry

THUMBNAIL_PROFILE = "JPEG_TN"
FOLDER = f"{PREFIX}/videos"
# Bits of DLNA.ORG_FLAGS. A paused player may stall its connection, which is how it pauses.
_STREAMING, _INTERACTIVE, _BACKGROUND, _STALLING, _VERSION_1_5 = (1 << n for n in range(24, 19, -1))
# Some sets go by a link's ending, whatever its type is said to be.
_EXTENSIONS = {
    "video/mp4": "mp4",
    "video/x-matroska": "mkv",
    "video/webm": "webm",
    "video/quicktime": "mov",
    "video/x-msvideo": "avi",
    "video/mp2t": "ts",
    "video/mpeg": "mpg",
    "video/ogg": "ogv",
}


class Format(NamedTuple):
    media_type: str
    features: str  # as in contentFeatures.dlna.org
    mode: str  # the transferMode.dlna.org of a request that names none

    @property
    def protocol_info(self) -> str:
        return f"http-get:*:{self.media_type}:{self.features}"


class Offer(NamedTuple):
    path: str
    format: Format
    facts: Mapping[str, object] = {}


def video_format(media_type: str, *, is_converted: bool = False) -> Format:
    """OP=01 says that it seeks by bytes. With no profile named, a set looks at the file itself."""
    flags = _flags(_STREAMING | _STALLING)
    features = f"DLNA.ORG_OP=01;DLNA.ORG_CI={is_converted:d};{flags}"
    return Format(media_type.partition(";")[0], features, "Streaming")


def _picture_format(profile: str) -> Format:
    return Format("image/jpeg", f"DLNA.ORG_PN={profile};{_flags(_INTERACTIVE)}", "Interactive")


def _flags(bits: int) -> str:
    return f"DLNA.ORG_FLAGS={bits | _BACKGROUND | _VERSION_1_5:08X}{'0' * 24}"


CONVERTED = video_format("video/mp4", is_converted=True)
THUMBNAIL = _picture_format(THUMBNAIL_PROFILE)
POSTER = _picture_format("JPEG_LRG")
SUBTITLES = Format("text/srt", "*", "Interactive")
SOURCE_PROTOCOLS = ",".join(
    [f"http-get:*:{each}:*" for each in _EXTENSIONS]
    + [each.protocol_info for each in (THUMBNAIL, POSTER, SUBTITLES)]
)


def original(entry: Entry) -> Offer:
    kind = video_format(entry.media_type)
    path = _path(entry, f"original.{_EXTENSIONS.get(kind.media_type, 'video')}")
    return Offer(path, kind, _facts(entry.size, entry.duration))


def converted(entry: Entry) -> list[Offer]:
    return [
        Offer(
            _path(entry, f"converted/{each.name}.mp4"),
            CONVERTED,
            _facts(each.size, each.rung.duration)
            | {"resolution": f"{each.rung.width}x{each.rung.height}"},
        )
        for each in joined_versions(entry)
    ]


def thumbnail(entry: Entry) -> Offer:
    return Offer(_path(entry, "thumbnail.jpg"), THUMBNAIL)


def cover(entry: Entry) -> Offer:
    """For a folder: its series' thumbnail, or else its own."""
    return Offer(_path(entry, "cover.jpg"), THUMBNAIL)


def poster(entry: Entry) -> Offer:
    return Offer(_path(entry, "poster.jpg"), POSTER)


def subtitles(entry: Entry, attachment: str) -> Offer:
    return Offer(_path(entry, f"subtitles/{attachment.removesuffix('.vtt')}.srt"), SUBTITLES)


def _path(entry: Entry, name: str) -> str:
    return f"{FOLDER}/{entry.id.hex()}/{name}"


def _facts(size: int, seconds: float) -> dict[str, object]:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    duration = f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    bytes_per_second = min(round(size / seconds), (1 << 31) - 1)  # what UPnP means by bitrate
    return {"size": size, "duration": duration, "bitrate": bytes_per_second}
