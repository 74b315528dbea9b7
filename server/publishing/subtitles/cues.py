"""One subtitle, its text made safe, and a list of them as WebVTT."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

_SRT_MARKUP = re.compile(
    r"<(/?[ibu])>|</?font\b[^<>]{0,200}>|\{\\[^{}]{0,200}\}|(<br ?/?>|\\N)", re.IGNORECASE
)
_ENTITY = re.compile(r"&#?\w{1,10};")


class Cue(NamedTuple):
    start_ms: int
    end_ms: int
    text: str  # in WebVTT's markup
    settings: str = ""
    heading: str = ""  # the comments and the name that come before its times


def write_webvtt(cues: Iterable[Cue], header: str = "WEBVTT") -> str:
    """What has no text, or ends before the video starts, is left out."""
    blocks = [header]
    for cue in sorted(cues, key=lambda cue: cue.start_ms):
        shown = [line.strip() for line in cue.text.replace("-->", "--&gt;").splitlines()]
        if any(shown) and cue.end_ms > 0:
            timing = f"{_stamp(cue.start_ms)} --> {_stamp(cue.end_ms)} {cue.settings}".rstrip()
            blocks.append("\n".join(filter(None, [cue.heading + timing, *shown])))
    return "\n\n".join(blocks) + "\n"


def from_srt_markup(text: str) -> str:
    """Keep italics, bold and underline, and drop colours and placing. All else is text."""
    parts, done = [], 0
    for match in _SRT_MARKUP.finditer(text):
        parts.append(_escaped(text[done : match.start()]))
        parts.append(f"<{match[1].lower()}>" if match[1] else "\n" if match[2] else "")
        done = match.end()
    return "".join(parts) + _escaped(text[done:])


def _escaped(text: str) -> str:
    return html.escape(_ENTITY.sub(lambda entity: html.unescape(entity[0]), text), quote=False)


def _stamp(milliseconds: int) -> str:
    seconds, fraction = divmod(max(milliseconds, 0), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:03}"
