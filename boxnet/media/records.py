"""Versioned records: a msgpack map of a struct's fields and `version`, and their field types."""

from typing import Annotated, TypeVar

import msgpack
import msgspec
from msgspec import Meta

from boxnet import limits
from boxnet.errors import FormatError

VERSION = 1

FullHash = Annotated[bytes, Meta(min_length=32, max_length=32)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Positive = Annotated[int, Meta(ge=1, le=2**62)]
Duration = Annotated[float, Meta(ge=0.001, le=limits.MAX_DURATION_SECONDS)]
Title = Annotated[str, Meta(max_length=limits.MAX_TITLE_CHARS)]
Name = Annotated[str, Meta(max_length=limits.MAX_FILE_NAME_CHARS)]
Language = Annotated[str, Meta(max_length=35)]  # a BCP 47 tag, or empty
# Attachments' names go into URLs as they are.
AttachmentName = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,63}\Z")]
# Media types go into HTTP headers as they are.
MediaType = Annotated[str, Meta(max_length=100, pattern=r"\A[a-z]+/[A-Za-z0-9.+;= -]+\Z")]

R = TypeVar("R", bound=msgspec.Struct)


class NewerFormatError(FormatError):
    """The data may be sound, so it must not be repaired or replaced."""


def pack_record(record: msgspec.Struct) -> bytes:
    fields = msgspec.to_builtins(record, builtin_types=(bytes,))
    packed: bytes = msgpack.packb({"version": VERSION, **fields})
    return packed


def unpack_record(data: bytes, record_type: type[R], what: str) -> R:
    try:
        fields = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise FormatError(f"The {what} is damaged: it is not valid msgpack.") from error
    version = fields.get("version") if isinstance(fields, dict) else None
    if not isinstance(version, int) or version < 1:
        raise FormatError(f"The {what} is damaged: it has no version.")
    if version > VERSION:
        raise NewerFormatError(
            f"The {what} is in a newer format ({version}) than this release reads ({VERSION}). "
            "Upgrade boxnet."
        )
    try:
        return msgspec.convert(fields, record_type, builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        raise FormatError(f"The {what} is not valid: {error}.") from error


def check_size(data: bytes, max_bytes: int, what: str) -> None:
    if len(data) > max_bytes:
        raise FormatError(f"The {what} takes {len(data):,} bytes, and the limit is {max_bytes:,}.")
