"""The targets of the media server: what any device in the home may send, and what it rewrites."""

import re
import struct
from contextlib import suppress
from xml.etree import ElementTree

from boxnet.dlna.directory.content import Edition
from boxnet.dlna.discovery.ssdp import parse_search
from boxnet.dlna.files import mp4
from boxnet.dlna.files.subrip import to_subrip
from boxnet.dlna.upnp import events, soap
from boxnet.dlna.upnp.services import CONTENT_DIRECTORY
from boxnet.errors import FormatError
from boxnet.media.catalog import Entry
from boxnet.media.mp4 import boxes
from boxnet.media.samples import Samples
from tests.dlna.home import TELEVISION, envelope
from tests.fuzz.renditions import atom

_SAMPLES = Samples(1000, [2, 1], [70_000, 9, 300], [2000, 0, 1000], [1, 0, 1])
_SRT_CUE = r"\d+\r\n\d{2,}:\d\d:\d\d,\d{3} --> \d{2,}:\d\d:\d\d,\d{3}\r\n(?:[^\r\n]+\r\n)+\r\n"


def call_seeds():
    page = {"StartingIndex": 0, "RequestedCount": 1, "SortCriteria": "+dc:title,-dc:date"}
    criteria = r'(upnp:class derivedfrom "object.item" or @id exists true) and dc:date >= "1\"9"'
    texts = [
        envelope("Browse", ObjectID="films", BrowseFlag="BrowseDirectChildren", **page),
        envelope("Search", ContainerID="0", SearchCriteria=criteria, **page),
        '<!DOCTYPE d [<!ENTITY e "0">]><d>&e;</d>',
        'M-SEARCH * HTTP/1.1\r\nMAN: "ssdp:discover"\r\nMX: 1\r\nST: ssdp:all\r\n\r\n',
        f"<http://11.0.0.1/><http://{TELEVISION}:4000/a?b=c>",
    ]
    return [each.encode() for each in texts]


def check_calls(data):
    text = data.decode(errors="surrogateescape")
    parse_search(data)
    if callback := events.parse_callback(text, TELEVISION):
        assert callback.host == TELEVISION and 0 < callback.port < 65536
        assert re.fullmatch("/[!-~]*", callback.path)
    entry = Entry(bytes(32), 1, text[-300:], "a.mp4", "video/mp4", 1000, 1.0, 1e9, True)
    directory = Edition("box", {entry.id: entry}, 1)
    try:
        call = soap.parse_call(CONTENT_DIRECTORY, data)
        answer = soap.result(CONTENT_DIRECTORY, call.action, directory.call(call, "http://box"))
    except soap.CallError as error:
        answer = soap.fault(error)
    if listed := ElementTree.fromstring(answer.encode()).findtext(".//Result"):
        assert len(ElementTree.fromstring(listed)) <= (call.number("RequestedCount") or 2)


def file_seeds():
    timed = bytes(12) + struct.pack(">III", 1000, 0, 0)
    media = atom(b"mdia", atom(b"mdhd", timed), atom(b"minf", atom(b"stbl", atom(b"stsd"))))
    track = atom(b"trak", atom(b"tkhd", timed), atom(b"edts", atom(b"elst", bytes(20))), media)
    webvtt = b"WEBVTT\n\na\n00:01.000 --> 1:00:02.000 x\n<v A><i>b</i>&#10;\nc\n"
    return [atom(b"moov", atom(b"mvhd", timed), track), _SAMPLES.to_bytes(), webvtt]


def check_files(data):
    with suppress(FormatError):
        opening = mp4.opening([mp4.Track(data, _SAMPLES, [3], [0])] * 2, 1.0, 1 << 20)
        assert [kind for kind, *_ in boxes(opening[:-16])] == [b"ftyp", b"moov"]
    with suppress(FormatError):
        samples = Samples.from_bytes(data)
        assert {len(column) for column in samples[2:]} == {sum(samples.counts)}
    assert re.fullmatch(f"(?:{_SRT_CUE})*", to_subrip(data).decode("utf-8-sig"))
