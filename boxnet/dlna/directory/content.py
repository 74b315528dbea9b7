"""The actions of ContentDirectory, over a catalog that changes."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from boxnet import limits
from boxnet.box.api import Videos
from boxnet.dlna.directory import criteria, didl
from boxnet.dlna.directory.tree import ROOT, Node, Tree
from boxnet.dlna.upnp.soap import Call, CallError, Code
from boxnet.media.catalog import Entry


class ContentDirectory:
    def __init__(self, name: str, videos: Videos) -> None:
        self._name = name
        self._videos = videos
        self._edition = Edition(name, {}, 0)
        # With thousands of titles, a call would hold up playback for tenths of a second.
        self._worker = ThreadPoolExecutor(1, "directory")

    def state(self) -> dict[str, object]:
        return {"SystemUpdateID": self._latest().update_id}

    async def call(self, call: Call, origin: str) -> Sequence[object]:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._worker, self._latest().call, call, origin)

    def _latest(self) -> "Edition":
        if self._edition.catalog is not self._videos.catalog:
            # From the time, so that a set does not take a later run's folders for those it knows.
            update_id = max(self._edition.update_id + 1, int(time.time())) % (1 << 32)
            self._edition = Edition(self._name, self._videos.catalog, update_id)
        return self._edition


class Edition:
    """The directory of one catalog. Only one thread calls it."""

    def __init__(self, name: str, catalog: Mapping[bytes, Entry], update_id: int) -> None:
        self.catalog = catalog
        self.update_id = update_id
        self._name = name
        self._tree: Tree | None = None  # made when first browsed
        # A set turns page after page of the same list.
        self._last: tuple[tuple[object, ...], list[Node]] = ((), [])

    def call(self, call: Call, origin: str) -> Sequence[object]:
        match call.action:
            case "GetSearchCapabilities" | "GetSortCapabilities":
                return [",".join(criteria.PROPERTIES)]
            case "GetSystemUpdateID":
                return [self.update_id]
        start, count = call.number("StartingIndex"), call.number("RequestedCount")
        found = self._find(call)
        most = limits.MAX_BROWSED_OBJECTS
        page = found[start : start + min(count or most, most)]
        return [didl.describe(page, origin), len(page), len(found), self.update_id]

    def _find(self, call: Call) -> list[Node]:
        self._tree = self._tree or Tree(self._name, self.catalog.values())
        given, is_search = call.arguments, call.action == "Search"
        node = self._tree.nodes.get(given["ContainerID" if is_search else "ObjectID"] or ROOT)
        if is_search and (node is None or node.entry):
            raise CallError(Code.NO_SUCH_CONTAINER, "There is no such folder.")
        if node is None:
            raise CallError(Code.NO_SUCH_OBJECT, "There is no such folder or video.")
        if given.get("BrowseFlag") == "BrowseMetadata":
            return [node]
        question = (node, given.get("SearchCriteria"), given["SortCriteria"])
        if self._last[0] != question:
            found = node.children
            if is_search:
                matches = criteria.parse_search(given["SearchCriteria"])
                found = list(filter(matches, node.descendants()))
            self._last = question, criteria.sort(found, given["SortCriteria"])
        return self._last[1]
