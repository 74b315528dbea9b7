"""The passes over a video's bytes. Each holds one segment at a time."""

import os
from collections.abc import Callable
from itertools import product
from pathlib import Path

from blake3 import blake3

from boxnet.coding import Codec, encode_stripes
from boxnet.errors import BoxnetError
from boxnet.limits import MIB
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import short_hash, verify_page
from boxnet.media.manifest import Attachment, Manifest
from server.hash_file import HashFileWriter, read_hash_page
from server.layout import CONTENT, HASHES, Layout

Advance = Callable[[int], None]  # told how many of the file's bytes a pass has covered

STILL_CHANGING = "It changed while it was being read. Publish it once it is complete."


def content_id(path: Path, advance: Advance) -> bytes:
    hasher = blake3()
    with path.open("rb") as file:
        while chunk := file.read(MIB):
            hasher.update(chunk)
            advance(file.tell())
    return hasher.digest()


def copy_and_hash(
    source: Path, draft: Path, geometry: Geometry, codec: Codec, advance: Advance
) -> tuple[bytes, bytes]:
    """Write the content and hash files. Return the video's id and the tree's root."""
    hasher = blake3()
    coded = range(geometry.segment_blocks, geometry.stripes)
    with (
        source.open("rb") as original,
        (draft / CONTENT).open("wb") as content,
        (draft / HASHES).open("w+b") as hashes,
    ):
        tree = HashFileWriter(hashes, geometry)
        for segment in range(geometry.segments):
            data = original.read(geometry.segment_bytes)
            if len(data) != geometry.segment_length(segment):
                raise BoxnetError(STILL_CHANGING)
            content.write(data)
            hasher.update(data)
            blocks = geometry.split(data)
            blocks += encode_stripes(codec, blocks, coded)
            tree.add_segment(list(map(short_hash, blocks)))
            advance(original.tell())
        root = tree.finish()
        for file in (content, hashes):
            file.flush()
            os.fsync(file.fileno())
    return hasher.digest(), root


def is_intact(layout: Layout, manifest: Manifest, advance: Advance) -> bool:
    """Whether the library still holds exactly what the manifest describes."""
    id, geometry = manifest.id, manifest.geometry
    try:
        with (layout.video(id) / HASHES).open("rb") as hashes:
            for page, stripe in product(range(geometry.pages), range(geometry.stripes)):
                hash_page = read_hash_page(hashes.fileno(), geometry, stripe, page)
                if not verify_page(manifest.hash_root, geometry, stripe, page, hash_page):
                    return False
        return content_id(layout.video(id) / CONTENT, advance) == id and all(
            has_attachment(layout, id, attachment) for attachment in manifest.attachments
        )
    except OSError:
        return False


def has_attachment(layout: Layout, id: bytes, attachment: Attachment) -> bool:
    try:
        return attachment.matches(layout.attachment(id, attachment).read_bytes())
    except OSError:
        return False
