"""Folders and videos in DIDL-Lite, the form in which a set is told of them."""

from collections.abc import Iterable, Iterator

from boxnet.dlna.directory.criteria import ELEMENTS
from boxnet.dlna.directory.tree import Node
from boxnet.dlna.files import offers
from boxnet.dlna.files.offers import Offer
from boxnet.dlna.upnp.device import SAMSUNG_NAMESPACE
from boxnet.dlna.upnp.markup import branch, leaf, leaves
from boxnet.media.catalog import Entry

_NAMESPACES = {
    "xmlns": "urn:schemas-upnp-org:metadata-1-0/DIDL-Lite/",
    "xmlns:dc": "http://purl.org/dc/elements/1.1/",
    "xmlns:upnp": "urn:schemas-upnp-org:metadata-1-0/upnp/",
    "xmlns:dlna": "urn:schemas-dlna-org:metadata-1-0/",
    "xmlns:sec": SAMSUNG_NAMESPACE,
}


def describe(nodes: Iterable[Node], origin: str) -> str:
    """`origin` is what links start with."""
    return branch("DIDL-Lite", (_object(node, origin) for node in nodes), _NAMESPACES)


def _object(node: Node, origin: str) -> str:
    attributes: dict[str, object] = {"id": node.id, "parentID": node.parent_id, "restricted": 1}
    inside = leaves({name: read(node) for name, read in ELEMENTS.items()})
    if node.cover:
        link = origin + (offers.thumbnail if node.entry else offers.cover)(node.cover).path
        inside.append(leaf("upnp:albumArtURI", link, {"dlna:profileID": offers.THUMBNAIL_PROFILE}))
    if node.entry:
        return branch("item", [*inside, *_files(node.entry, node.skipped, origin)], attributes)
    attributes |= {"searchable": 1, "childCount": len(node.children)}
    return branch("container", [*inside, leaf("upnp:storageUsed", -1)], attributes)


def _files(entry: Entry, skipped: int, origin: str) -> Iterator[str]:
    subtitles = [offers.subtitles(entry, name) for name in entry.subtitles]
    for first in subtitles[:1]:
        yield leaf("sec:CaptionInfoEx", origin + first.path, {"sec:type": "srt"})
    videos = [offers.original(entry), *offers.converted(entry)][skipped:]
    pictures = [offers.thumbnail(entry), offers.poster(entry)] if entry.has_poster else []
    for offer in (*videos, *subtitles, *pictures):
        yield _resource(offer, origin)


def _resource(offer: Offer, origin: str) -> str:
    attributes = {"protocolInfo": offer.format.protocol_info, **offer.facts}
    return leaf("res", origin + offer.path, attributes)
