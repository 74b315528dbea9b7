"""What a subtitle track is called, from the words in its file's name or its own tags."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.manifest import FORCED, Attachment
from server.publishing.subtitles.languages import language_name, language_tag

_FLAGS = {
    **dict.fromkeys(("forced", "foreign"), FORCED),
    **dict.fromkeys(("sdh", "cc", "hi"), "SDH"),
    **dict.fromkeys(("default", "und", "sub", "subs", "subtitle", "subtitles"), ""),
}
_SUBTAG = re.compile(r"[a-z]{2}|\d{3}|hans|hant|latn|cyrl")
_SCRIPTS = {"simplified": "hans", "traditional": "hant"}
_MAX_NOTE_CHARS = 60  # a menu's width


class Track(NamedTuple):
    language: str = ""  # a BCP 47 tag
    flags: tuple[str, ...] = ()
    note: str = ""  # the other words, such as "Commentary"

    @property
    def label(self) -> str:
        code, *subtags = self.language.split("-")
        details = ", ".join(filter(None, [*subtags, *self.flags, self.note]))
        return (language_name(code) if code else "Subtitles") + (details and f" ({details})")

    @property
    def name(self) -> str:
        """Without a suffix. Publishing a track of the same name replaces this one."""
        note = re.sub("[^a-z0-9]+", "-", self.note.lower())[:20].strip("-")
        parts = [self.language or "subtitles", *map(str.lower, self.flags), note]
        return ".".join(filter(None, parts))


def words_of(text: str) -> list[str]:
    return [word for word in re.split(r"[-._ ,()\[\]]+", text) if word]


def track_from(words: Sequence[str]) -> Track:
    """Read words such as `pt`, `BR` and `forced`, in any order. Numbers only tell copies apart."""
    tag: list[str] = []
    others: list[str] = []
    flags, follows_language = set(), False
    for word in words:
        folded = _SCRIPTS.get(word.casefold(), word.casefold())
        is_flag = folded in _FLAGS and bool(tag or folded != "hi")  # alone, it is Hindi
        extends = follows_language and len(tag) < 3 and _SUBTAG.fullmatch(folded)
        follows_language = False
        if others and others[-1].lower() in ("non", "not") and is_flag:
            others.append(word)
        elif is_flag:
            flags.add(_FLAGS[folded])
        elif extends:
            tag.append(folded.title() if len(folded) == 4 else folded.upper())
            follows_language = True
        elif (found := language_tag(folded)) and not tag:
            tag, follows_language = found.split("-"), True
        elif not word.isdecimal() and not (found and found.split("-")[0] == tag[0]):
            others.append(word)
    note = " ".join(others)[:_MAX_NOTE_CHARS]
    return Track("-".join(tag), tuple(sorted(flags - {""})), note)


def describe_subtitles(
    webvtt: bytes, name: str, label: str, track: Track, source: str
) -> Attachment:
    if len(webvtt) > limits.MAX_ATTACHMENT_BYTES:
        raise too_large(source)
    return Attachment.describe(webvtt, f"{name}.vtt", "subtitles", track.language, label)


def too_large(source: str) -> BoxnetError:
    return BoxnetError(
        f"{source} is over the limit of {limits.MAX_ATTACHMENT_BYTES // limits.KIB} KiB."
    )
