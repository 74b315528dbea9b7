"""The verified hash pages of one video that are in memory."""

from collections.abc import Callable

from boxnet import limits
from boxnet.media.hashes import HashPage, verify_page
from boxnet.media.manifest import Manifest
from boxnet.store import formats
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store


class PageSet:
    """The pages of one number, by stripe."""

    __slots__ = ("by_stripe", "loaded", "stripes", "unsaved")

    def __init__(self) -> None:
        self.by_stripe: dict[int, HashPage] = {}
        self.stripes = 0
        self.loaded = False  # what the disk has is included
        self.unsaved = False


class HashPages:
    def __init__(
        self, store: Store, shelf: Shelf, manifest: Manifest, in_use: Callable[[], set[int]]
    ) -> None:
        """`in_use` gives the pages of unfinished segments, which no follower can push out."""
        self._in_use = in_use
        self._store = store
        self._shelf = shelf
        self._manifest = manifest
        self._sets: dict[int, PageSet] = {}

    def __getitem__(self, page: int) -> PageSet:
        found = self._sets.get(page)
        if found is None:
            if len(self._sets) >= limits.MAX_LOADED_HASH_PAGES:
                in_use = self._in_use()
                spare = [each for each in self._sets if each not in in_use]
                for each in spare[: len(self._sets) + 1 - limits.MAX_LOADED_HASH_PAGES]:
                    del self._sets[each]
            found = self._sets[page] = PageSet()
        return found

    def add(self, stripe: int, page: int, hash_page: HashPage) -> bool:
        """False if the page is not the publisher's."""
        manifest = self._manifest
        if not verify_page(manifest.hash_root, manifest.geometry, stripe, page, hash_page):
            return False
        pages = self[page]
        if stripe not in pages.by_stripe:
            pages.by_stripe[stripe] = hash_page
            pages.stripes |= 1 << stripe
            pages.unsaved = True
        return True

    async def load(self, page: int) -> PageSet:
        pages = self[page]
        if not pages.loaded:
            stored = await self._store.read_hashes(self._shelf, self._manifest, page)
            pages.by_stripe.update(stored)
            pages.stripes |= sum(1 << stripe for stripe in stored)
            pages.loaded = True
        return pages

    async def save(self, page: int, *, again: bool) -> bool:
        """`again` writes even what was written before, as eviction may have deleted it since."""
        pages = await self.load(page)
        if pages.unsaved or again:
            pages.unsaved = False
            parts = formats.pack_hashes(pages.by_stripe)
            if not await self._store.write_file(self._shelf, formats.hashes_name(page), parts):
                pages.unsaved = True
                return False
        return True
