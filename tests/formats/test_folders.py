"""What a real server, tracker and box wrote in their folders, in format 1."""

import shutil
from types import SimpleNamespace

import pytest
from blake3 import blake3

from boxnet import bits
from boxnet.box.box import Box
from boxnet.box.settings import BoxSettings
from boxnet.coding import encode_stripes, load_codec
from boxnet.errors import UnavailableError
from boxnet.media.signing import Publishers
from boxnet.runtime import Runtime, in_thread
from boxnet.store.folder_disk import FolderDisk
from boxnet.wire.folders import load_description
from boxnet.wire.network import Address
from server.library import FolderLibrary
from server.revoked_folder import RevokedFolder
from tests.formats.golden import CONTENT, FOLDERS, REVOKED_BOX, SUBTITLES, TITLE
from tests.support.trust import until
from tracker.daemon import Tracker
from tracker.settings import TrackerSettings
from tracker.state.register import Register
from tracker.state.sqlite_state import SqliteState

VIDEO = blake3(CONTENT).digest()
NOWHERE = Address("127.0.0.1", 0)


class Offline:
    """A network with nobody on it, so that all must come from the folder."""

    own_id = bytes(16)

    async def connect(self, address, role, protocol):
        raise UnavailableError("offline")

    async def listen(self, address, accept):
        return SimpleNamespace(port=0, close=lambda: None)


@pytest.fixture
def folders(tmp_path):
    return shutil.copytree(FOLDERS, tmp_path / "folders")


@pytest.fixture
def publisher():
    return load_description(FOLDERS).publisher


@pytest.fixture
def runtime():
    return Runtime(Offline(), load_codec("auto"))


def test_the_library_opens(folders, publisher):
    library = FolderLibrary(folders / "library", publisher)
    assert library.catalog().entries[VIDEO].title == TITLE
    blocks = [block for segment in range(2) for block in library.segment(VIDEO, segment)]
    assert b"".join(blocks)[: len(CONTENT)] == CONTENT
    assert library.attachment(VIDEO, "fr.vtt") == SUBTITLES
    assert library.hash_page(VIDEO, 0, 0).block_hash(0) == blake3(blocks[0]).digest(16)


def test_the_server_s_revocations_open(folders):
    assert RevokedFolder(folders).load() == {REVOKED_BOX}


async def test_the_tracker_s_state_opens(folders, publisher, runtime):
    state = SqliteState(folders / "state.sqlite3", in_thread)
    register = Register(state)
    [(box, enrolment)] = (await register.boxes()).items()
    assert (await register.invites()).keys() == {enrolment.invite}
    assert await register.revoked() == {REVOKED_BOX}

    tracker = Tracker(
        runtime, state, register, Publishers(publisher), TrackerSettings(NOWHERE, "off")
    )
    await tracker.start()
    assert tracker.placement.entries[VIDEO].title == TITLE
    assert [video for video, _ in tracker.placement.allocation(box)] == [VIDEO]
    await tracker.stop()
    await state.close()


async def test_the_box_s_store_opens(folders, publisher, runtime):
    settings = BoxSettings((NOWHERE,), NOWHERE, upload=0, storage=10**6)
    box = Box(runtime, FolderDisk(folders / "store"), Publishers(publisher), settings)
    await box.start()
    assert box.catalog[VIDEO].title == TITLE
    assert box.peers.revoked == {REVOKED_BOX}
    assert await box.attachment(VIDEO, "fr.vtt") == SUBTITLES
    with box.read(VIDEO, 0, len(CONTENT)) as chunks:
        assert b"".join([chunk async for chunk in chunks]) == CONTENT

    await until(lambda: box.preseeding.allocation)
    store, manifest = box.store, await box.manifest(VIDEO)
    shelf, stripes = await store.find(VIDEO), list(bits.members(box.preseeding.allocation[VIDEO]))
    kept = await store.read_kept(shelf, 0, bits.EVERY, await store.read_hashes(shelf, manifest, 0))
    source = manifest.geometry.split(CONTENT[: manifest.geometry.segment_bytes])
    assert kept == dict(zip(stripes, encode_stripes(runtime.codec, source, stripes), strict=True))
    assert kept
    await box.stop()
