"""Where the recorded bytes are, and what both the recorder and the tests must agree on."""

from pathlib import Path
from random import Random

from msgspec import Struct

from boxnet.wire import framing

MESSAGES = Path(__file__).with_name("messages-1.jsonl")
FOLDERS = Path(__file__).with_name("folders-1")
TITLE = "L’été"
CONTENT = Random(1).randbytes(20_000)  # two segments, the second padded; no real video
SUBTITLES = b"WEBVTT\n\n00:00:00.000 --> 00:00:01.000\nBonjour\n"
REVOKED_BOX = bytes(range(16))


def named(value):
    """A message as JSON would hold it, with its fields' names, and bytes in hex."""
    if isinstance(value, Struct):
        return {name: named(getattr(value, name)) for name in value.__struct_fields__}
    if isinstance(value, list | tuple):
        return [named(each) for each in value]
    return value.hex() if isinstance(value, bytes) else value


def read(line):
    [body] = framing.Splitter(1 << 16).feed(bytes.fromhex(line["frame"]))
    return framing.decode(body)


def current(lines):
    """The names of the messages that are recorded as they are written today."""
    return {line["message"] for line in lines if framing.encode(*read(line)).hex() == line["frame"]}
