import asyncio
import shutil
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire import messages as m
from server.revocations import Revocations
from server.revoked_folder import RevokedFolder
from swarmlab.virtual.loop import VirtualLoop, inline
from tests.support.calling import enrolled, linked
from tests.support.swarm import Swarm, wait_until

BOXES = [Random(number).randbytes(16) for number in range(200)]


async def test_a_server_that_restarts_with_no_tracker_still_refuses_a_revoked_box(tmp_path):
    async def ask_server(member):
        async with linked(member, swarm.server) as link:
            await link.ask(m.AskManifest(bytes(32)), m.Document)

    with Swarm(tmp_path) as swarm:
        swarm.start()
        revoked, other = [await enrolled(swarm, tmp_path / name) for name in ("revoked", "other")]
        swarm.run("revoke", revoked.own_id.hex(), "--data", swarm.data)
        wait_until(RevokedFolder(swarm.data / "server").load, "the server to hear of it")
        swarm.tracker.kill()
        swarm.server.kill()
        swarm.server.start()
        with pytest.raises(UnavailableError, match="good standing"):
            await ask_server(revoked)
        with pytest.raises(UnavailableError, match="not published"):
            await ask_server(other)


def test_servers_that_share_a_folder_lose_nothing(tmp_path):
    def add(first):
        RevokedFolder(tmp_path).add(BOXES[first : first + 20])

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(add, range(0, len(BOXES), 10)))
    assert RevokedFolder(tmp_path).load() == set(BOXES)


def test_copies_merge_and_stray_files_are_ignored(tmp_path):
    for name, box in (("one", BOXES[0]), ("other", BOXES[1])):
        (tmp_path / name).mkdir()
        RevokedFolder(tmp_path / name).add([box])
    (tmp_path / "one" / "revoked" / ".DS_Store").touch()
    shutil.copytree(tmp_path / "one", tmp_path / "other", dirs_exist_ok=True)
    assert RevokedFolder(tmp_path / "other").load() == set(BOXES[:2])


@pytest.mark.parametrize(("version", "complaint"), [("2\n", "newer format"), ("", "damaged")])
def test_an_unknown_version_is_refused_untouched(tmp_path, version, complaint):
    folder, path = RevokedFolder(tmp_path), tmp_path / "revoked" / "version"
    folder.add(BOXES[:1])
    path.write_text(version)
    for use in (folder.load, lambda: folder.add(BOXES[1:2])):
        with pytest.raises(BoxnetError, match=complaint):
            use()
    assert path.read_text() == version
    path.unlink()
    assert folder.load() == {BOXES[0]}


def test_an_unwritable_folder_gives_one_warning_and_is_tried_again(tmp_path, caplog):
    absent = tmp_path / "absent"  # unlike a read-only one, it stops root too

    async def main():
        revocations = Revocations(RevokedFolder(absent), inline)
        await revocations.load()
        saving = asyncio.create_task(revocations.keep_saving())
        for box in BOXES[:2]:
            revocations.add([box])
            await asyncio.sleep(100)
            assert box in revocations
        absent.mkdir()
        await asyncio.sleep(100)
        saving.cancel()

    VirtualLoop().run(main())
    [warning] = caplog.messages
    assert "cannot be written" in warning
    assert RevokedFolder(absent).load() == set(BOXES[:2])
