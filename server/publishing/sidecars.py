"""Finding the subtitle files that belong to a video: its name, then a language and flags."""

import logging
import os
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.manifest import Attachment
from boxnet.text import decode_text
from server.publishing.languages import language_code, language_name
from server.publishing.subtitles import to_webvtt

log = logging.getLogger(__name__)

SUBTITLE_SUFFIXES = (".srt", ".vtt")
_FLAGS = {"forced": "forced", "sdh": "SDH", "cc": "SDH", "hi": "SDH", "default": ""}
_SUBTAG = re.compile(r"[a-z]{2}|\d{3}|hans|hant|latn|cyrl")


class Track(NamedTuple):
    language: str  # a BCP 47 tag, or empty
    label: str
    name: str


def subtitles_beside(video: Path) -> dict[Attachment, bytes]:
    """A file that cannot be used is left out with a warning, and does not hold up its video."""
    found: dict[Attachment, bytes] = {}
    taken: set[str] = set()
    names = os.listdir(video.parent)  # noqa: PTH208 (a Path for each entry of a large folder is slow)
    for file_name in sorted(name for name in names if name.lower().endswith(SUBTITLE_SUFFIXES)):
        if not (track := track_of(video.name, file_name)):
            continue
        try:
            data = _read_as_webvtt(video.with_name(file_name), track.language)
        except BoxnetError as error:
            log.warning("Subtitles were left out. %s", error)
            continue
        name, label, copy = track.name, track.label, 1
        while name in taken:
            copy += 1
            name, label = f"{track.name}.{copy}", f"{track.label} {copy}"
        taken.add(name)
        found[Attachment.describe(data, f"{name}.vtt", "subtitles", track.language, label)] = data
    return found


def track_of(video_name: str, subtitle_name: str) -> Track | None:
    """What `Film.pt-BR.forced.srt` is to `Film.mkv`, or None if it belongs to another video."""
    video_name = _folded(video_name)
    stem = _folded(subtitle_name).rpartition(".")[0]
    prefix = video_name if stem.startswith(video_name) else video_name.rsplit(".", 1)[0]
    rest = stem.removeprefix(prefix)
    if not stem.startswith(prefix) or rest[:1].isalnum():
        return None
    words = [word for word in re.split(r"[-._ ()\[\]]+", rest) if word]
    tag = []
    if words and words[0] != "cc" and (code := language_code(words[0])):
        tag, words = [code], words[1:]
        while words and len(tag) < 3 and words[0] not in _FLAGS and _SUBTAG.fullmatch(words[0]):
            subtag = words.pop(0)
            tag.append(subtag.title() if len(subtag) == 4 else subtag.upper())
    if any(word not in _FLAGS for word in words):
        return None
    flags = sorted({_FLAGS[word] for word in words} - {""})
    label = language_name(tag[0]) if tag else "Subtitles"
    if notes := tag[1:] + flags:
        label += f" ({', '.join(notes)})"
    language = "-".join(tag)
    return Track(language, label, ".".join([language or "subtitles", *map(str.lower, flags)]))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _read_as_webvtt(path: Path, language: str) -> bytes:
    name = repr(path.name)
    too_large = BoxnetError(
        f"{name} is over the limit of {limits.MAX_ATTACHMENT_BYTES // limits.KIB} KiB."
    )
    try:
        if not path.is_file():
            raise BoxnetError(f"{name} is not an ordinary file.")
        if path.stat().st_size > limits.MAX_SIDECAR_BYTES:
            raise too_large
        data = path.read_bytes()
    except OSError as error:
        raise BoxnetError(f"{name} cannot be read: {error.strerror}.") from error
    webvtt = to_webvtt(decode_text(data, name, language=language), name).encode()
    if len(webvtt) > limits.MAX_ATTACHMENT_BYTES:
        raise too_large
    return webvtt
