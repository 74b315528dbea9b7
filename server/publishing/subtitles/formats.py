"""Turning subtitle files, as people write them, into WebVTT that browsers take.

SRT and WebVTT are read here because pysubs2 drops a time's sign and a cue's settings, takes a
cue's name for text, and leaves `<` as markup.
"""

import logging
import re
from itertools import pairwise

from boxnet.errors import BoxnetError
from server.publishing.subtitles.cues import Cue, from_srt_markup, write_webvtt
from server.publishing.subtitles.substation import is_substation, read_substation

log = logging.getLogger(__name__)

_TIME = r"(-?)(?:(\d{1,4}): ?)?(-?\d{1,2}): ?(-?\d{1,2})(?:[,.:] ?(-?\d{1,3})\d{0,6})?"
_TIMING = re.compile(rf"\s*{_TIME}\s*(?:(?:-{{1,3}}|[\u2013\u2014]) ?>|\u2192)\s*{_TIME}(\s.*|)")
_SPOILT_TIMING = re.compile(
    r"\s*\S{0,6}:\S{2,3}:\S{1,9}\s*--?>|\s*-?\d+:\d.*-->|.{0,20}-->\s*\d+:\d+[:.,]\d"
    r"|\s*\d+:\d\d:\d\d[,.]\d+\W+\d+:\d\d:"
)
# What editors, translators and web pages make of a line of times, and a number run into it.
_LOOKALIKES = str.maketrans(
    "\uff1a\uff0c\u060c", ":,,", "\u200b\u200e\u200f\u202a\u202b\u202c\ufeff"
)
_NUMBER_BEFORE = re.compile(r"^\d+\s+(?=\d+:\d\d:)")
_SRT_PLACING = re.compile(r"\s*(\w+:\S+\s*)*")
_NOT_CUES = re.compile(r"(NOTE|STYLE|REGION)(\s|$)")


def to_webvtt(text: str, name: str) -> str:
    """The format is told from the text, since files are often renamed without being converted."""
    header, lines = "WEBVTT", text.replace("\x1a", "").split("\n")  # DOS ends a file with that
    if is_substation(text):
        cues, spoilt = read_substation(text)
    else:
        timings = _find_timings(lines)
        spoilt = [index + 1 for index, timing in timings.items() if not timing]
        if text.lstrip()[:6].upper() == "WEBVTT":
            header, cues = _read_webvtt(lines, timings)
        else:
            cues = _read_srt(lines, timings)
    if spoilt:
        problem = (
            f"{name} has a time that cannot be read, on line {spoilt[0]}: "
            f"{lines[spoilt[0] - 1].strip()[:60]!r}."
        )
        if not cues:
            raise BoxnetError(f"{problem} Write it like 00:01:02,500 --> 00:01:04,000.")
        log.warning("%s Cues left out: %d of %d.", problem, len(spoilt), len(spoilt) + len(cues))
    if not cues:
        raise BoxnetError(f"{name} holds no subtitles in SRT, WebVTT or ASS form.")
    return write_webvtt(cues, header)


_Timings = dict[int, re.Match[str] | None]


def _find_timings(lines: list[str]) -> _Timings:
    """The line on which each cue starts, with its times unless they are spoilt."""
    timings: _Timings = {}
    expected = None  # the next cue's number
    for index, line in enumerate(lines):
        before = lines[index - 1].strip() if index else ""
        timing = _TIMING.fullmatch(line) or _TIMING.fullmatch(_mended(line))
        in_its_place = before == expected and line.strip() and not lines[index - 2].strip()
        if timing or in_its_place or _SPOILT_TIMING.match(line):
            timings[index] = timing
            expected = str(int(before) + 1) if re.fullmatch("[0-9]{1,9}", before) else None
    return timings


def _mended(line: str) -> str:
    return _NUMBER_BEFORE.sub("", line.translate(_LOOKALIKES).replace("&gt;", ">"))


def _read_srt(lines: list[str], timings: _Timings) -> list[Cue]:
    cues = []
    for start, following in pairwise([*timings, len(lines)]):
        body = "\n".join(lines[start + 1 : following]).rstrip().split("\n")
        # The next cue's number comes last. A number that is all of this cue's text does not.
        if following < len(lines):
            is_number = len(body) > 1 or bool(lines[following - 1].strip())
        else:
            is_number = len(body) > 2 and not body[-2].strip()  # of a cue that was cut off
        is_in_its_place = len(body) > 2 and not body[-2].strip() and following < len(lines)
        is_spoilt_number = is_in_its_place and re.fullmatch(r"\S{1,6}", lines[following - 1])
        if is_spoilt_number or (is_number and body[-1].strip("\ufeff \t").isdecimal()):
            body.pop()
        if timing := timings[start]:
            if not "".join(body).strip() and not _SRT_PLACING.fullmatch(timing[11]):
                body = [timing[11]]  # The text has been run into the times.
            cues.append(Cue(*_times(timing), from_srt_markup("\n".join(body))))
    return cues


def _read_webvtt(lines: list[str], timings: _Timings) -> tuple[str, list[Cue]]:
    """Styles, regions, comments, cues' names and settings, and voices stay as they are."""
    first = next(iter(timings), len(lines))
    opening, notes, name = _split_webvtt(lines[:first], True)
    header = "\n\n".join(["WEBVTT" + opening.strip()[6:].replace("-->", ""), *notes])
    cues, notes = [], []
    for start, following in pairwise([*timings, len(lines)]):
        heading = "".join(f"{note}\n\n" for note in notes) + (name and f"{name}\n")
        text, notes, name = _split_webvtt(lines[start + 1 : following], following < len(lines))
        if timing := timings[start]:
            cues.append(Cue(*_times(timing), text, " ".join(timing[11].split()), heading))
    return header, cues


def _split_webvtt(lines: list[str], cue_follows: bool) -> tuple[str, list[str], str]:
    """What lies between two timings: the first cue's text, other blocks, and the second's name."""
    name = ""
    # A line of spaces ends a cue only once that has some text.
    apart = len(lines) > 1 and not lines[-2].strip()
    if cue_follows and apart and ("" in lines[:-1] or "".join(lines[:-1]).strip()):
        *lines, name = lines
    first, *others = re.split(r"\n\n+", "\n" + "\n".join(line.rstrip() for line in lines))
    notes = [block.strip().replace("-->", "->") for block in others if _NOT_CUES.match(block)]
    text = [first, *(block for block in others if not _NOT_CUES.match(block))]
    return "\n".join(text), notes, name.strip().replace("-->", "->")


def _times(timing: re.Match[str]) -> tuple[int, int]:
    return _milliseconds(*timing.groups("")[:5]), _milliseconds(*timing.groups("")[5:10])


def _milliseconds(sign: str, hours: str, minutes: str, seconds: str, fraction: str) -> int:
    """Programs that shift subtitles to before zero put the sign on any of the fields."""
    if "-" in sign + minutes + seconds + fraction:
        return 0
    whole = (int(hours or 0) * 60 + int(minutes)) * 60 + int(seconds)
    return whole * 1000 + int(f"{fraction:0<3}")
