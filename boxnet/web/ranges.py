"""The Range header of RFC 9110, section 14."""

import re

from boxnet import limits

_MAX_DIGITS = 20  # a longer number is past the end of any video

_RANGE = re.compile(r"([0-9]*)-([0-9]*)")


def select_range(header: str, size: int) -> range | None:
    """The bytes to send: empty if none exist, None if the header is to be ignored.

    The RFC lets a server ignore any Range header. We ignore those that are malformed, and those
    whose ranges do not join into one, since a reader has one playback clock.
    """
    unit, _, listed = header.partition("=")
    texts = [text for part in listed.split(",") if (text := part.strip(" \t"))]
    if unit.lower() != "bytes" or not 0 < len(texts) <= limits.MAX_HTTP_RANGES:
        return None
    wanted = []
    for text in texts:
        one = _parse_one(text, size)
        if one is None:
            return None
        if one.start < one.stop:
            wanted.append(one)
    if not wanted:
        return range(0)
    joined, *others = sorted(wanted, key=lambda one: one.start)
    for other in others:
        if other.start > joined.stop:
            return None
        joined = range(joined.start, max(joined.stop, other.stop))
    return joined


def _parse_one(text: str, size: int) -> range | None:
    match = _RANGE.fullmatch(text)
    if match is None or text == "-":
        return None
    first, last = match.groups()
    if not first:
        return range(max(0, size - _number(last)), size)
    if not last:
        return range(_number(first), size)
    if _number(last) < _number(first):
        return None
    return range(_number(first), min(_number(last) + 1, size))


def _number(digits: str) -> int:
    digits = digits.lstrip("0") or "0"
    return int(digits) if len(digits) <= _MAX_DIGITS else 10**_MAX_DIGITS
