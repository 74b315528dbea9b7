"""The folders of one catalog. An object keeps its id from one catalog to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from blake3 import blake3

from boxnet.media.catalog import Entry
from boxnet.media.details import SEPARATOR
from boxnet.media.shelves import Film, Series, Shelves

ROOT = "0"
_ID_CHARS = 24
# A set plays the first version of a title whose container it knows, and lets nobody choose
# another. So each of these folders repeats the one around it, without each title's first version.
_FURTHER_CHOICES = ("Converted", "For a slow line")


@dataclass(slots=True, eq=False)
class Node:
    id: str
    parent: "Node | None"
    title: str
    entry: Entry | None = None  # None for a folder
    skipped: int = 0  # of a title's versions: its original, and then its rungs from the best
    cover: Entry | None = None  # whose poster stands for it
    children: list["Node"] = field(default_factory=list)

    @property
    def parent_id(self) -> str:
        return self.parent.id if self.parent else "-1"

    @property
    def kind(self) -> str:
        if self.entry is None:
            return "object.container.storageFolder"
        is_film = not (self.entry.details.series or self.entry.details.extra_of)
        return "object.item.videoItem" + ".movie" * is_film

    def descendants(self) -> Iterator["Node"]:
        """Each title once: folders of further choices are left out."""
        for child in self.children:
            if child.skipped == self.skipped:
                yield child
                if child.children:
                    yield from child.descendants()


class Tree:
    def __init__(self, name: str, entries: Iterable[Entry]) -> None:
        top, shelves = Node(ROOT, None, name), Shelves(entries)
        self.nodes = {ROOT: top}
        self._shelve(top, shelves)
        for skipped, title in enumerate(_FURTHER_CHOICES, 1):
            choices = Node(f"{skipped}.{ROOT}", top, title, skipped=skipped)
            self._repeat(top, choices)
            top = choices

    def _repeat(self, model: Node, copy: Node) -> None:
        """Fill `copy`, and add it to its parent unless that leaves it with no version to offer."""
        for child in model.children:
            node_id = f"{copy.skipped}.{child.id}"
            self._repeat(
                child, Node(node_id, copy, child.title, child.entry, copy.skipped, child.cover)
            )
        renditions = copy.entry.renditions if copy.entry else None
        if copy.children or (renditions and len(renditions.rungs) >= copy.skipped):
            self._attach(copy)

    def _shelve(self, top: Node, shelves: Shelves) -> None:
        if shelves.films:
            folder = self._add(top, "films", "Films")
            for film in shelves.films:
                self._add_film(folder, film)
        if shelves.series:
            folder = self._add(top, "series", "Series")
            for series in shelves.series:
                self._add_series(folder, series)

    def _add_film(self, parent: Node, film: Film) -> None:
        self._add_videos(parent, [film.entry])
        if film.extras:
            key, title = _key(film.entry), film.entry.display_title
            folder = self._add(parent, f"{key}.extras", f"{title}{SEPARATOR}Extras", film.entries)
            self._add_videos(folder, film.extras)

    def _add_series(self, parent: Node, series: Series) -> None:
        key = blake3(series.name.encode()).hexdigest()[:_ID_CHARS]
        folder = self._add(parent, key, series.name, series.entries)
        parts = [(str(each.number), each.name, each.episodes) for each in series.seasons]
        for part, title, entries in [*parts, ("extras", "Extras", series.extras)]:
            if entries:
                self._add_videos(self._add(folder, f"{key}.{part}", title, entries), entries)

    def _add_videos(self, parent: Node, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._add(parent, _key(entry), entry.display_title, [entry]).entry = entry

    def _add(self, parent: Node, key: str, title: str, covers: Iterable[Entry] = ()) -> Node:
        cover = next((entry for entry in covers if entry.has_poster), None)
        return self._attach(Node(key, parent, title, cover=cover))

    def _attach(self, node: Node) -> Node:
        assert node.parent
        node.parent.children.append(node)
        self.nodes[node.id] = node
        return node


def _key(entry: Entry) -> str:
    return entry.id.hex()[:_ID_CHARS]
