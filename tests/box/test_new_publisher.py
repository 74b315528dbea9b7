"""What a box has stored when the publisher's key is replaced."""

import asyncio
from dataclasses import replace

import pytest

from boxnet.media.manifest import open_manifest
from boxnet.store.formats import MANIFEST
from swarmlab.faults.members import KeyedStage
from tests.support.lab import fill, play, simulated, stage_of


@pytest.mark.parametrize("is_off", [False, True], ids=["on", "off"])
@simulated
async def test_true_videos_stay_and_one_that_the_thief_misdescribed_goes(is_off):
    stage = KeyedStage(asyncio.get_running_loop(), stage_of(1, 4, titles=2).scenario, 0)
    library, [home], (true, forged) = stage.library, stage.homes, stage.videos
    manifest, content = library.manifests[forged], library.contents[forged]
    false_root = library.manifests[true].hash_root
    library.manifests[forged] = replace(manifest, hash_root=false_root, revision=1 << 50)
    library.contents[forged] = library.contents[true]
    library.sign_anew(library.key, 1 << 50)
    await stage.start()
    for title in (0, 1):
        await fill(stage, home, title)
    if is_off:
        await stage.kill_box(home)

    await stage.kill_server()  # to restore its library
    draft = stage.draft(stage.editions[0])
    key = draft.replace_publisher()
    library.manifests[forged], library.contents[forged] = manifest, content
    library.sign_anew(key, 2)
    stage.members[stage.server_host].trust.take(draft.sign())
    await stage.start_server()
    if is_off:
        await stage.start_box(home)
    await stage.until(lambda: home.box.directory.catalog.revision == 2, "the new catalog", 30)

    fetched = home.box.meter.bytes_from_server
    await fill(stage, home, 0)
    assert home.box.meter.bytes_from_server == fetched
    assert not (await play(stage, home, 1)).failure  # and the player checks each byte
    await asyncio.sleep(2)
    for video in stage.videos:
        stored = home.disk.read(f"{video.hex()}/{MANIFEST}")
        assert open_manifest(stored, key.public_key()) == library.manifests[video]
    await stage.stop()
