"""Making a network's boxes and videos directly, for when there must be many and quickly."""

import shutil
import time
from pathlib import Path
from random import Random

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.coding import load_codec
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import Manifest
from boxnet.media.time_index import TimeIndex
from boxnet.wire import catalog_transfer, folders, identity
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from server.publishing.content import copy_and_hash


class Identities:
    """`next` makes one network object a new box each time. Older links keep their identity."""

    def __init__(self, data: Path, folder: Path) -> None:
        tracker = data / "tracker"
        key = folders.load_key(tracker / folders.BOX_AUTHORITY_KEY)
        self._authority = identity.Authority(key, folders.load_description(tracker).box_authority)
        self._folder = folder
        self._network = None
        folder.mkdir()
        shutil.copy(tracker / folders.DESCRIPTION, folder)

    def next(self) -> TlsNetwork:
        key = Ed25519PrivateKey.generate()
        certificate = self._authority.issue(key.public_key(), Role.BOX, time.time() + 86400)
        folders.save_key(self._folder / folders.KEY, key)
        folders.save_certificate(self._folder, certificate)
        if self._network is None:
            self._network = TlsNetwork(self._folder)
        else:
            self._network.load_certificate()
        return self._network


def video_id(number):
    return blake3(b"%d" % number).digest()


def listed_catalog(key, titles, revision, size=1_800_000_000, seconds=3600.0):
    entries = [
        Entry(video_id(n), 1, f"Title {n}", f"{n}.mp4", "video/mp4", size, seconds, 0.0, False)
        for n in range(titles)
    ]
    return Catalog.build(entries, revision, key)


class CatalogServer(Handler):
    """As much of a server as a tracker sees."""

    def __init__(self, data: Path) -> None:
        self.revoked = set()
        self._key = folders.load_publisher_key(data / "server")
        self._network = TlsNetwork(data / "server")
        self._catalog = Catalog.empty()

    async def join(self, tracker, port=1):
        self.link = await dial(self._network, tracker, Role.TRACKER, self)
        self.link.send(m.Join("127.0.0.1", port))
        return self

    def offer(self, titles):
        self._catalog = listed_catalog(self._key, titles, self._catalog.revision + 1)
        self.link.send(m.CatalogHead(self._catalog.head))

    def notice(self, link, message):
        if isinstance(message, m.Revoked):
            self.revoked.update(message.boxes)

    def answer_at_once(self, link, question):
        return catalog_transfer.page(self._catalog, question)


def publish_noise(writer, size, seconds, seed=0):
    """Publish random bytes, which need no container. Returns the manifest and the bytes."""
    data, geometry = Random(seed).randbytes(size), geometry_for(size, seconds)
    with writer.draft() as draft:
        (draft / "noise").write_bytes(data)
        id, root = copy_and_hash(draft / "noise", draft, geometry, load_codec("auto"), int)
        index = TimeIndex.constant(size, seconds)
        named = (id, 0, f"Noise {seed}", f"{seed}.mp4", "video/mp4")
        with writer.locked():
            entry = writer.add(Manifest(*named, seconds, geometry, index, root), {}, draft)
    return writer.manifest(entry), data
