"""The versions of a video that every browser plays, and where their fragments lie.

A rendition is one fragmented MP4 file with one track. The swarm carries it like any video, but
the catalog names it only inside its title's entry, where release 1 does not look.
"""

from typing import Annotated

import msgspec
from msgspec import Meta

from boxnet import limits
from boxnet.media import records

FRAGMENTS = "fragments"  # the name and the kind of the attachment that holds `Fragments`

# RFC 6381, such as avc1.64001f. It goes into playlists as it is.
_Codec = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9.]{1,32}\Z")]
_Pixels = Annotated[int, Meta(ge=1, le=1 << 16)]


class Rendition(msgspec.Struct, frozen=True, array_like=True):
    """A list on the wire, to keep the catalog small. New fields go last, with a default."""

    id: records.FullHash
    revision: records.Positive  # of its own manifest
    size: records.Positive
    duration: records.Duration
    codec: _Codec
    peak_bits_per_second: records.Positive  # of its fragments, as HLS defines it


class Rung(Rendition, frozen=True):
    width: _Pixels
    height: _Pixels
    frame_rate: Annotated[float, Meta(gt=0, le=1000)]


class Sound(Rendition, frozen=True):
    channels: Annotated[int, Meta(ge=1, le=64)]
    language: records.Language
    label: records.Name


class Renditions(msgspec.Struct, frozen=True):
    rungs: Annotated[tuple[Rung, ...], Meta(min_length=1, max_length=limits.MAX_RUNGS)]  # low first
    sound: Annotated[tuple[Sound, ...], Meta(max_length=limits.MAX_SOUND_TRACKS)]  # default first

    @property
    def all(self) -> tuple[Rendition, ...]:
        return (*self.rungs, *self.sound)


_Sizes = Annotated[list[records.Positive], Meta(min_length=1, max_length=limits.MAX_FRAGMENTS)]


class Fragments(msgspec.Struct, frozen=True):
    """The file is its header and then these, each of which starts with a keyframe."""

    header: Annotated[bytes, Meta(min_length=1, max_length=64 * limits.KIB)]  # ftyp and moov
    sizes: _Sizes
    microseconds: _Sizes

    def to_bytes(self) -> bytes:
        return records.pack_record(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Fragments":
        return records.unpack_record(data, cls, "list of fragments")
