"""The targets of publishing: the containers, and the names in a library's folders."""

import struct
from contextlib import suppress

from msgspec import msgpack

from boxnet.errors import BoxnetError
from boxnet.media.details import Details
from server.publishing import clutter
from server.publishing.completeness import containers, holes
from server.publishing.completeness.zeros import MIN_RUN_BYTES, ZeroRuns
from server.publishing.describing.describer import Describer
from server.publishing.renditions import h264
from server.publishing.subtitles.sidecars import Sidecars
from tests.fuzz.renditions import atom
from tests.fuzz.scratch import scratch_file, scratch_folder

_HOLE = b"HOLE"  # stands for a run of zeros, which is longer than any input
_DEMUXERS = ("mov", "matroska", "avi", "ogg", "mpeg", "mpegts")


def container_seeds():
    table = atom(b"moov", atom(b"trak", atom(b"stsz", _HOLE)))
    cluster = b"\x1f\x43\xb6\x75\xff\xa3\x84" + _HOLE
    return [
        atom(b"ftyp", b"isom") + table + atom(b"mdat", _HOLE),
        b"\x1a\x45\xdf\xa3\x84webm" + containers.MATROSKA_SEGMENT + b"\xff" + cluster,
        b"RIFF" + struct.pack("<I", 5000) + b"AVI LIST\x10\0\0\0movi00dc\4\0\0\0" + _HOLE,
        b"OggS" + bytes(22) + b"\1\4" + _HOLE + b"OggS" + bytes(23),
        containers.PACK_HEADER + b"\x44" + bytes(9) + b"\0\0\1\xe0\0\4" + _HOLE + b"\0\0\1\xb9",
        b"G".ljust(188, b"a") * 3 + _HOLE + b"G".ljust(188, b"a"),
    ]


def check_containers(data):
    with (
        scratch_file(data.replace(_HOLE, bytes(MIN_RUN_BYTES), 8)) as path,
        path.open("rb") as file,
    ):
        raw = containers.RawFile(file)
        assert containers.demuxer_by_head(raw) in (None, *_DEMUXERS)
        zeros = ZeroRuns(raw)
        for demuxer in _DEMUXERS:
            containers.is_cut_short(raw, demuxer)
            hole = holes.hole_in_container(raw, zeros, demuxer)
            assert hole is None or raw.read(hole, 1) == b"\0"
    units = [unit for unit in h264.units(data, b"") if h264.kind_of(unit) != 9]
    assert list(h264.units(h264.for_mp4(data, b""), b"\1\0\0\0\3")) == units


def folder_seeds():
    libraries = (
        "Show (2001)/Season 01/Show.S01E02.mkv\nShow (2001)/Season 01/Show.S01E02.en.forced.srt",
        "Film (1999)/Film (1999) - cd1.avi\nFilm (1999)/Subs/2_French.srt\nFilm (1999)/poster.jpg",
        "Film/Film.mp4\nFilm/Film-trailer.mp4\nFilm/Extras/a.mp4\nFilm/sample.mp4\na.f137.mp4.part",
        "Show/Specials/03 - Title.mkv\nShow/2024/Show 2024-03-05.ts\nShow/Staffel 2/7.mkv",
    )
    return [each.encode() for each in libraries]


def check_folders(data):
    with scratch_folder() as root:
        paths = []
        for line in data.decode(errors="surrogateescape").split("\n")[:8]:
            parts = [part for part in line.split("/") if part.strip(".")][:4]
            with suppress(OSError, ValueError):
                path = root.joinpath("library", *parts)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(exist_ok=False)
                paths += [path] * bool(parts)
        clutter.unmerged_streams(path.name for path in paths)
        describer = Describer()
        for path in paths:
            clutter.being_fetched(path.name)
            with suppress(BoxnetError):
                details = describer.describe(path).details
                assert msgpack.decode(msgpack.encode(details), type=Details) == details
                Sidecars(path.parent, [path.name])
