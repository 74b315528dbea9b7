"""Turning SRT and WebVTT, as people write them, into WebVTT that browsers take."""

import html
import re

from boxnet.errors import BoxnetError

_TIME = r"(?:(\d{1,4}): ?)?(\d{1,2}): ?(\d{1,2})(?:[,.:] ?(\d{1,3})\d{0,6})?"
_TIMING = re.compile(rf"\s*{_TIME}\s*(?:-{{1,3}}|[\u2013\u2014]) ?>\s*{_TIME}(\s.*|)")
_SRT_MARKUP = re.compile(
    r"<(/?[ibu])>|</?font\b[^<>]{0,200}>|\{\\[^{}]{0,200}\}|(<br ?/?>|\\N)", re.IGNORECASE
)
_ENTITY = re.compile(r"&#?\w{1,10};")


def to_webvtt(text: str, name: str) -> str:
    """The format is told from the text, since files are often renamed without being converted."""
    lines = [line.rstrip() for line in text.strip().split("\n")]
    timings = {}
    for number, line in enumerate(lines):
        if match := _TIMING.fullmatch(line):
            timings[number] = match
        elif re.match(r"\s*-?\d+:\d.*-->", line):
            raise BoxnetError(
                f"{name} has a time that cannot be read: {line[:60]!r}. "
                "Write it like 00:01:02,500 --> 00:01:04,000."
            )
    if not timings:
        raise BoxnetError(f"{name} holds no subtitles in SRT or WebVTT form.")
    if lines[0].startswith("WEBVTT"):
        return _tidied_webvtt(lines, timings)
    return _converted_srt(lines, timings)


def _tidied_webvtt(lines: list[str], timings: dict[int, re.Match[str]]) -> str:
    """Styles, regions, cue settings and voices stay as they are."""
    for number, timing in timings.items():
        lines[number] = " ".join([_timing_line(timing), *timing[9].split()])
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


def _converted_srt(lines: list[str], timings: dict[int, re.Match[str]]) -> str:
    cues = []
    starts = list(timings)
    for start, following in zip(starts, [*starts[1:], len(lines)], strict=True):
        body = lines[start + 1 : following]
        while body and not body[-1]:
            body.pop()
        # The next cue's number comes last. A number that is all of this cue's text does not.
        is_numbered = body and body[-1].strip("\ufeff \t").isdecimal() and following < len(lines)
        if is_numbered and (len(body) > 1 or lines[following - 1]):
            body.pop()
        shown = [line.strip() for line in _cue_text("\n".join(body)).split("\n") if line.strip()]
        if shown:
            cues.append((_milliseconds(timings[start], 1), _timing_line(timings[start]), shown))
    cues.sort(key=lambda cue: cue[0])
    return (
        "\n\n".join(["WEBVTT", *("\n".join([timing, *shown]) for _, timing, shown in cues)]) + "\n"
    )


def _cue_text(text: str) -> str:
    """Keep italics, bold and underline, and drop colours and placing. All else is text."""
    parts, done = [], 0
    for match in _SRT_MARKUP.finditer(text):
        parts.append(_escaped(text[done : match.start()]))
        parts.append(f"<{match[1].lower()}>" if match[1] else "\n" if match[2] else "")
        done = match.end()
    return "".join(parts) + _escaped(text[done:])


def _escaped(text: str) -> str:
    plain = _ENTITY.sub(lambda entity: html.unescape(entity[0]).replace("\r", "\n"), text)
    return html.escape(plain, quote=False)


def _timing_line(timing: re.Match[str]) -> str:
    return f"{_stamp(_milliseconds(timing, 1))} --> {_stamp(_milliseconds(timing, 5))}"


def _milliseconds(timing: re.Match[str], first_group: int) -> int:
    hours, minutes, seconds, fraction = (timing[first_group + part] or "0" for part in range(4))
    return ((int(hours) * 60 + int(minutes)) * 60 + int(seconds)) * 1000 + int(f"{fraction:0<3}")


def _stamp(milliseconds: int) -> str:
    seconds = milliseconds // 1000
    return (
        f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{milliseconds % 1000:03}"
    )
