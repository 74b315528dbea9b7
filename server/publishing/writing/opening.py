"""Choosing the writer for a library. A bucket's is slow to import."""

from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from server.publishing.writing.folder_writer import FolderWriter
from server.publishing.writing.writer import LibraryWriter


def open_writer(library: Path | str, server_folder: Path, key: Ed25519PrivateKey) -> LibraryWriter:
    if isinstance(library, Path):
        return FolderWriter(library, key)
    from server.publishing.writing.bucket_writer import BucketWriter

    return BucketWriter(library, server_folder / "uploads", key)
