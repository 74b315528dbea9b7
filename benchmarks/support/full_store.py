"""A box's store that is full of feature films, as sparse files that take no space."""

import os
import secrets
from dataclasses import replace

from msgspec import structs

from boxnet.cli.box import STORE
from boxnet.files import write_atomically
from boxnet.media.catalog import Catalog
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import sign_manifest
from boxnet.media.time_index import TimeIndex
from boxnet.store import formats
from boxnet.wire.folders import load_publisher_key
from server.layout import Layout

_FILM_SECONDS = 5000.0


def fill_store(swarm, box, like, total_bytes):
    """Films of the bitrate of the video `like`, which are added to the catalog. Returns the files.

    They cannot be played, but a box finds that out only when it reads one.
    """
    key, catalog = load_publisher_key(swarm.data / "server"), swarm.library().catalog()
    entries = list(catalog.entries.values())
    size = round(_FILM_SECONDS * like.manifest.bytes_per_second)
    geometry, index = geometry_for(size, _FILM_SECONDS), TimeIndex.constant(size, _FILM_SECONDS)
    films = -(-total_bytes // size)
    for _ in range(films):
        shared = {"id": secrets.token_bytes(32), "duration": _FILM_SECONDS}
        manifest = replace(like.manifest, **shared, geometry=geometry, time_index=index)
        entries.append(structs.replace(catalog.entries[like.manifest.id], **shared, size=size))
        folder = box.data / STORE / manifest.id.hex()
        folder.mkdir()
        (folder / formats.MANIFEST).write_bytes(sign_manifest(manifest, key))
        for segment in range(geometry.segments):
            file = os.open(f"{folder}/{formats.segment_name(segment)}", os.O_CREAT | os.O_WRONLY)
            os.ftruncate(file, formats.segment_file_bytes(geometry))
            os.close(file)
    stored = Catalog.build(entries, catalog.revision + 1, key).to_bytes()
    write_atomically(Layout(swarm.data / "server" / "library").catalog, stored)
    return films * geometry.segments
