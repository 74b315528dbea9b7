"""The targets of renditions: their lists, and their files as a box and the converter read them."""

import struct
from contextlib import suppress

from boxnet.errors import FormatError
from boxnet.media.layout import Layout
from boxnet.media.renditions import Fragments
from boxnet.web.hls import playlists, transport
from boxnet.web.hls.elementary import Coding
from server.publishing.renditions import mp4
from tests.fuzz.scratch import scratch_file

_PACKET_BYTES = 188
_BETWEEN = b"|||"  # a header and a fragment


def atom(kind, *inside):
    return struct.pack(">I4s", 8 + sum(map(len, inside)), kind) + b"".join(inside)


def _header(description):
    table = atom(b"stbl", atom(b"stsd", bytes(8), description))
    timed = atom(b"mdhd", bytes(12), struct.pack(">III", 1000, 0, 0))
    media = atom(b"mdia", timed, atom(b"minf", table))
    return atom(b"moov", atom(b"trak", atom(b"edts", atom(b"elst", bytes(20))), media))


def _files():
    """The header and one fragment, of a picture and of a sound."""
    picture = atom(b"avc1", bytes(78), atom(b"avcC", b"\1\x64\0\x1f\xff\xe1\0\2gx\1\0\1h"))
    descriptors = bytes(4) + b"\3\x19" + bytes(3) + b"\4\x11" + bytes(13) + b"\5\2\x12\x10"
    sound = atom(b"mp4a", bytes(28), atom(b"esds", descriptors))
    for header in map(_header, (picture, sound)):
        with scratch_file(b"") as path:
            file = mp4.TrackFile(path, header, 40)
            file.add(mp4.Sample(b"\0\0\0\3\x65ab", delay=80))
            file.add(mp4.Sample((200).to_bytes(4) + b"A" * 200, is_keyframe=False))
            file.cut()
            yield header, path.read_bytes()[len(header) :]


def seeds():
    listed = Fragments(b"header", [500, 1, 90], [2_000_000, 1, 1_999_999]).to_bytes()
    files = list(_files())
    return [listed, *map(_BETWEEN.join, files), *(head + part * 2 for head, part in files)]


def check(data):
    with suppress(FormatError):
        _check_list(Layout(Fragments.from_bytes(data), 1 << 50))
    header, _, fragment = data.partition(_BETWEEN)
    with suppress(FormatError):
        packets = _spliced(Coding(header), [fragment])
        assert len(packets) % _PACKET_BYTES == 0 and set(packets[::_PACKET_BYTES]) == {0x47}
        cut = 4 + sum(data[-1:])
        assert _spliced(Coding(header), [fragment[:cut], fragment[cut:]]) == packets
    with scratch_file(data) as path:  # as a power cut may leave a conversion
        if kept := mp4.whole_fragments(path):
            mp4.TrackFile(path, b"", 40, kept)
            assert data.startswith(path.read_bytes()) and mp4.whole_fragments(path) == kept - 1


def _check_list(layout):
    assert all(layout.at_offset(layout.offset(each)) == each for each in range(len(layout)))
    assert playlists.media("a", layout, layout, spliced=False).count("#EXTINF:") == len(layout)


def _spliced(coding, chunks):
    async def fragment():
        for chunk in chunks:
            yield chunk

    async def whole():
        return b"".join([each async for each in transport.stream(fragment(), coding, coding)])

    try:
        whole().send(None)  # it never waits, so it needs no event loop
    except StopIteration as done:
        return done.value
