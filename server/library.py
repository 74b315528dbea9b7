"""What the server serves."""

from typing import Protocol

from boxnet.media.catalog import Catalog
from boxnet.media.hashes import HashPage


class Library(Protocol):
    """Calls block and are thread-safe. What is absent raises UnavailableError."""

    def catalog(self) -> Catalog:
        """The newest catalog. Cheap when it has not changed."""

    def signed_manifest(self, id: bytes, /) -> bytes: ...

    def segment(self, id: bytes, segment: int, /) -> list[bytes]:
        """A segment's source blocks, padded to their full number and size."""

    def hash_page(self, id: bytes, stripe: int, page: int, /) -> HashPage: ...

    def attachment(self, id: bytes, name: str, /) -> bytes: ...
