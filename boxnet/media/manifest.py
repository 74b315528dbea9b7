"""A video's signed description. Whoever holds one can check every block and attachment."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Annotated, Literal

import msgspec
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import Meta

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media import records
from boxnet.media.details import Details
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import HASH_BYTES
from boxnet.media.renditions import Renditions
from boxnet.media.signing import Verifier, is_signed, sign, verify
from boxnet.media.time_index import TimeIndex

_KIND = "manifest"

AttachmentKind = Literal[
    "poster", "thumbnail", "plot", "series-image", "subtitles", "fragments", "samples"
]
_MEDIA_TYPES = {
    "poster": "image/jpeg",
    "thumbnail": "image/jpeg",
    "plot": "text/plain",
    "series-image": "image/jpeg",
    "subtitles": "text/vtt",
    "fragments": "application/octet-stream",
    "samples": "application/octet-stream",
}
# Words that the name of subtitles may have between its dots.
FORCED = "forced"
EMBEDDED = "embedded"


class Attachment(msgspec.Struct, frozen=True):
    name: records.AttachmentName
    kind: Annotated[str, Meta(max_length=32)]  # a later release may add kinds, which are ignored
    media_type: records.MediaType
    language: records.Language
    label: records.Name
    size: Annotated[int, Meta(ge=0, le=limits.MAX_ATTACHMENT_BYTES)]
    hash: records.FullHash

    @classmethod
    def describe(
        cls, data: bytes, name: str, kind: AttachmentKind, language: str = "", label: str = ""
    ) -> "Attachment":
        return cls(
            name, kind, _MEDIA_TYPES[kind], language, label, len(data), blake3(data).digest()
        )

    @property
    def is_forced(self) -> bool:
        """Subtitles for only the lines in another language, which everybody needs."""
        return FORCED in self.name.split(".")

    @property
    def is_embedded(self) -> bool:
        """Subtitles that were copied from inside the video."""
        return EMBEDDED in self.name.split(".")

    def matches(self, data: bytes) -> bool:
        return len(data) == self.size and blake3(data).digest() == self.hash


class SoundTrack(msgspec.Struct, frozen=True):
    codec: Annotated[str, Meta(max_length=32)]  # FFmpeg's name, or empty
    language: records.Language


@dataclass(frozen=True, slots=True)
class Manifest:
    id: bytes
    revision: int
    title: str
    file_name: str
    media_type: str
    duration: float
    geometry: Geometry
    time_index: TimeIndex
    hash_root: bytes
    attachments: tuple[Attachment, ...] = ()
    sound: tuple[SoundTrack, ...] | None = None  # None if the publisher did not look
    details: Details = field(default_factory=Details)
    is_titled: bool = False  # by the publisher, so that no name or .nfo file overrules it
    renditions: Renditions | None = None
    bytes_per_second: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bytes_per_second", self.geometry.size / self.duration)


_Steps = Annotated[list[records.Count], Meta(max_length=limits.MAX_TIME_INDEX_POINTS)]
_Sound = Annotated[tuple[SoundTrack, ...], Meta(max_length=limits.MAX_SOUND_TRACKS)]


class _Record(msgspec.Struct, omit_defaults=True):
    id: records.FullHash
    revision: records.Positive
    title: records.Title
    file_name: records.Name
    media_type: records.MediaType
    duration: records.Duration
    size: records.Positive
    block_bytes: records.Positive
    segment_blocks: records.Positive
    stripes: records.Positive
    # The time index, as differences between its points, which take half the room.
    step_bytes: _Steps
    step_milliseconds: _Steps
    hash_root: Annotated[bytes, Meta(min_length=HASH_BYTES, max_length=HASH_BYTES)]
    attachments: Annotated[tuple[Attachment, ...], Meta(max_length=limits.MAX_ATTACHMENTS)]
    sound: _Sound | None = None
    details: Details = Details()
    is_titled: bool = False
    renditions: Renditions | None = None


def sign_manifest(manifest: Manifest, private_key: Ed25519PrivateKey) -> bytes:
    geometry, steps = manifest.geometry, list(pairwise(manifest.time_index.points))
    payload = records.pack_record(
        _Record(
            id=manifest.id,
            revision=manifest.revision,
            title=manifest.title,
            file_name=manifest.file_name,
            media_type=manifest.media_type,
            duration=float(manifest.duration),
            size=geometry.size,
            block_bytes=geometry.block_bytes,
            segment_blocks=geometry.segment_blocks,
            stripes=geometry.stripes,
            step_bytes=[after[0] - before[0] for before, after in steps],
            step_milliseconds=[round((after[1] - before[1]) * 1000) for before, after in steps],
            hash_root=manifest.hash_root,
            attachments=manifest.attachments,
            sound=manifest.sound,
            details=manifest.details,
            is_titled=manifest.is_titled,
            renditions=manifest.renditions,
        )
    )
    _parse(payload)  # Never sign what a box would refuse.
    signed = sign(private_key, _KIND, payload)
    records.check_size(signed, limits.MAX_MANIFEST_BYTES, _KIND)
    return signed


def open_manifest(signed: bytes, public_key: Verifier) -> Manifest:
    """Check and parse a manifest. The caller checks that its id and revision are those wanted."""
    records.check_size(signed, limits.MAX_MANIFEST_BYTES, _KIND)
    return _parse(verify(public_key, _KIND, signed))


def is_signed_manifest(signed: bytes, public_key: Verifier) -> bool:
    return is_signed(public_key, _KIND, signed)


def sign_anew(signed: bytes, old: Verifier, private_key: Ed25519PrivateKey) -> bytes:
    """The same manifest, byte for byte, under another key."""
    return sign(private_key, _KIND, verify(old, _KIND, signed))


def _parse(payload: bytes) -> Manifest:
    record = records.unpack_record(payload, _Record, _KIND)
    offsets = list(accumulate(record.step_bytes, initial=0))
    seconds = [total / 1000 for total in accumulate(record.step_milliseconds, initial=0)]
    if len(offsets) != len(seconds) or offsets[-1] != record.size:
        raise FormatError("The manifest is not valid: its time index does not span the video.")
    return Manifest(
        id=record.id,
        revision=record.revision,
        title=record.title,
        file_name=record.file_name,
        media_type=record.media_type,
        duration=record.duration,
        geometry=Geometry(record.size, record.block_bytes, record.segment_blocks, record.stripes),
        time_index=TimeIndex(zip(offsets, seconds, strict=True)),
        hash_root=record.hash_root,
        attachments=record.attachments,
        sound=record.sound,
        details=record.details,
        is_titled=record.is_titled,
        renditions=record.renditions,
    )
