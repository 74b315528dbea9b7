"""Published WebVTT as SRT, which is what sets take."""

import codecs
import html
import re

_TIME = r"(?:([0-9]{1,6}):)?([0-9]{2}):([0-9]{2})\.([0-9]{3})"
_CUE = re.compile(rf"^{_TIME}[ \t]+-->[ \t]+{_TIME}.*\n((?:.+\n)*)", re.MULTILINE)
_TAG = re.compile(r"<(/?)([^<>\s.]{0,20})[^<>]{0,200}>")


def to_subrip(webvtt: bytes) -> bytes:
    """With a byte order mark, without which many sets assume their region's old code page."""
    text = re.sub(r"\r\n?", "\n", webvtt.decode(errors="replace")) + "\n"
    cues: list[str] = []
    for cue in _CUE.finditer(text):
        shown = html.unescape(_TAG.sub(_plain_tag, cue[9])).replace("-->", "->")
        if lines := [line.strip() for line in shown.splitlines() if line.strip()]:
            times = f"{_time(*cue.groups('0')[:4])} --> {_time(*cue.groups('0')[4:8])}"
            cues.append("\r\n".join([str(len(cues) + 1), times, *lines, "", ""]))
    return codecs.BOM_UTF8 + "".join(cues).encode()


def _plain_tag(tag: re.Match[str]) -> str:
    """SRT has no voices, classes or ruby."""
    return f"<{tag[1]}{tag[2]}>" if tag[2] in ("i", "b", "u") else ""


def _time(hours: str, minutes: str, seconds: str, milliseconds: str) -> str:
    return f"{int(hours):02}:{minutes}:{seconds},{milliseconds}"
