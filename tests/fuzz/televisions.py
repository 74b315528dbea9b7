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
from boxnet.media.mp4 import timescale_of
from tests.dlna.home import TELEVISION, envelope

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
    def atom(kind, *inside):
        return struct.pack(">I4s", 8 + sum(map(len, inside)), kind) + b"".join(inside)

    timed = bytes(12) + struct.pack(">II", 1000, 0)
    track = atom(b"trak", atom(b"tkhd", timed), atom(b"mdia", atom(b"mdhd", timed)))
    header = atom(b"moov", atom(b"mvhd", timed), track, atom(b"mvex", atom(b"trex", bytes(24))))
    runs = atom(b"traf", atom(b"tfhd", bytes(8)), atom(b"trun", struct.pack(">III", 1, 1, 76)))
    fragment = atom(b"moof", atom(b"mfhd", bytes(8)), runs) + atom(b"mdat", b"sample")
    return [header, fragment, b"WEBVTT\n\na\n00:01.000 --> 1:00:02.000 x\n<v A><i>b</i>&#10;\nc\n"]


def check_files(data):
    with suppress(FormatError):
        timescale_of(mp4.merge_headers([data, data], 1.0))
    with suppress(FormatError):
        merged = mp4.merge_fragments(1, [mp4.Fragment(track, data, len(data)) for track in (1, 2)])
        assert len(merged) == 2 * len(data)
    assert re.fullmatch(f"(?:{_SRT_CUE})*", to_subrip(data).decode("utf-8-sig"))
