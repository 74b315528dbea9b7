"""The passes over a video's bytes. Each holds one segment at a time."""

import os
from collections.abc import Callable
from functools import partial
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
from server.storage import Storage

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


def is_intact(
    storage: Storage, manifest: Manifest, advance: Advance, layout: Layout | None = None
) -> bool:
    """Whether the library still holds exactly what the manifest describes."""
    id, geometry, hasher = manifest.id, manifest.geometry, blake3()
    layout = layout or storage.layout
    folder = layout.video(id)
    for name in (CONTENT, HASHES):
        storage.forget(folder / name)
    try:
        read_hashes = partial(storage.read_range, folder / HASHES)
        for page, stripe in product(range(geometry.pages), range(geometry.stripes)):
            hash_page = read_hash_page(read_hashes, geometry, stripe, page)
            if not verify_page(manifest.hash_root, geometry, stripe, page, hash_page):
                return False
        for start in range(0, geometry.size + 1, MIB):
            hasher.update(storage.read_range(folder / CONTENT, start, MIB))
            advance(min(start + MIB, geometry.size))
    except OSError:
        return False
    attached = all(has_attachment(storage, id, each, layout) for each in manifest.attachments)
    return attached and hasher.digest() == id


def has_attachment(
    storage: Storage, id: bytes, attachment: Attachment, layout: Layout | None = None
) -> bool:
    try:
        return attachment.matches(
            storage.read((layout or storage.layout).attachment(id, attachment))
        )
    except OSError:
        return False
