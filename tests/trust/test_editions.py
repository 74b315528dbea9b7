"""Changes of keys, as members meet them over real TLS."""

import asyncio
import json
import shutil
import time
from dataclasses import replace
from random import Random

import pytest

from boxnet.errors import BoxnetError, UnavailableError
from boxnet.tasks import Tasks
from boxnet.wire import folders, messages
from boxnet.wire.enrol import find_tracker
from boxnet.wire.identity import encode_certificate
from boxnet.wire.invite import parse_invite
from boxnet.wire.keys import trust, upkeep
from boxnet.wire.keys.renewal import keep_renewed, renew
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from tests.support.command import run_boxnet
from tests.support.members import Identities
from tests.support.trust import Guests, listening, until

DAY_SECONDS = 86400


@pytest.fixture
async def tasks(monkeypatch):
    monkeypatch.setattr(upkeep, "SERVICE_SECONDS", 0.01)
    yield (running := Tasks())
    await running.stop()


def change(desk, *arguments):
    """Made in the network's folder, and taken up by the tracker."""
    outcome = run_boxnet("keys", *arguments, "--data", desk.folder)
    assert outcome.status == 0, outcome.err
    desk.network.trust.take(folders.load_description(desk.folder / "tracker"))


async def gets_in(caller, host):
    guests = Guests()
    async with listening(host, guests) as address:
        try:
            link = await dial(caller, address, host.role, Handler())
            await link.ask(messages.AskDescription(), messages.Description)
        except UnavailableError as error:
            if "not answered here" in str(error):
                link.close("done")
                return True
    return False


async def test_a_new_edition_spreads_over_open_links_and_ends_those_to_the_revoked(desk):
    near, far, stolen = await desk.box("near"), await desk.box("far"), desk.folder / "stolen"
    thief = TlsNetwork(shutil.copytree(desk.folder / "server", stolen))
    async with listening(thief, Guests()) as at_thief, listening(far, Guests()) as at_far:
        to_tracker = await dial(near, desk.address, Role.TRACKER, Handler())
        to_far = await dial(near, at_far, Role.BOX, Handler())
        to_thief = await dial(far, at_thief, Role.SERVER, Handler())
        change(desk, "replace", "server")
        await to_thief.wait_closed()
        assert "was revoked" in to_thief.reason
        assert to_tracker.is_open and to_far.is_open
        with pytest.raises(UnavailableError, match=r"server \w+ was revoked"):
            await dial(far, at_thief, Role.SERVER, Handler())
    assert not await gets_in(thief, desk.network)
    assert await gets_in(far, TlsNetwork(desk.folder / "server"))


async def test_a_box_that_was_off_catches_up_from_a_tracker_that_it_does_not_know(desk, tasks):
    box = await desk.box("box")
    for name in ("tracker", "box-authority", "publisher", "box-authority"):
        change(desk, "replace", name)
    desk.network.load_certificate()
    tasks.spawn(upkeep.keep_current(box))
    tasks.spawn(keep_renewed(box, lambda: [desk.address], Random()))
    with pytest.raises(UnavailableError):
        await dial(box, desk.address, Role.TRACKER, Handler())
    await until(lambda: box.description.edition == 5 and not box.trust.own_refusal)
    restarted = TlsNetwork(box.folder)
    assert (restarted.own_id, restarted.description.edition) == (box.own_id, 5)
    assert await gets_in(restarted, TlsNetwork(desk.folder / "server"))
    assert len(desk.secrets_heard) == 1


async def test_a_thiefs_boxes_are_shut_out_with_the_authority(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "GRACE_SECONDS", 0.05)
    made, server = Identities(desk.folder, tmp_path / "made"), TlsNetwork(desk.folder / "server")
    forged = made.next()
    await renew(forged, [desk.address])  # which must not put it on the register
    async with listening(server, Guests()) as address:
        links = [
            await dial(forged, address, Role.SERVER, Handler()),
            await dial(forged, desk.address, Role.TRACKER, Handler()),
        ]
        change(desk, "replace", "box-authority")
        for link in links:
            await link.wait_closed()
            assert "authority was replaced" in link.reason
    assert not await gets_in(forged, server)
    assert not await gets_in(forged, desk.network)
    with pytest.raises(BoxnetError, match="no record of this box"):
        await renew(forged, [desk.address])
    # So too a box that joined after the last backup, and an invite is all that it needs.
    await renew(forged, [desk.address], (await desk.invite()).secret)
    assert await gets_in(forged, server)


async def test_a_link_outlasts_the_grace_only_with_a_new_certificate_of_its_own(
    desk, tmp_path, monkeypatch
):
    monkeypatch.setattr(trust, "GRACE_SECONDS", 3600)
    box, server = await desk.box("box"), TlsNetwork(desk.folder / "server")
    forged = Identities(desk.folder, tmp_path / "made").next()
    async with listening(server, Guests()) as address:
        own, other = [await dial(each, address, Role.SERVER, Handler()) for each in (box, forged)]
        change(desk, "replace", "box-authority")
        server.trust.take(desk.network.description)
        await until(lambda: box.trust.own_refusal and forged.trust.own_refusal)
        await renew(box, [desk.address])
        other.send(messages.Certificate(encode_certificate(box.trust.certificate)))
        for link in (own, other):  # so the server has read all before this
            with pytest.raises(UnavailableError, match="not answered here"):
                await link.ask(messages.AskDescription(), messages.Description)
        server.trust._end_grace()
        await other.wait_closed()
        with pytest.raises(UnavailableError, match="not answered here"):
            await own.ask(messages.AskDescription(), messages.Description)


async def test_a_revoked_box_gets_nothing_from_the_new_authority(desk):
    box = await desk.box("box")
    await desk.register.revoke_box(box.own_id)
    change(desk, "replace", "box-authority")
    box.trust.take(desk.network.description)
    with pytest.raises(BoxnetError, match="revoked this box"):
        await renew(box, [desk.address], (await desk.invite()).secret)


async def test_a_tracker_that_lacks_the_new_key_certifies_nobody(desk):
    box = await desk.box("box")
    assert not run_boxnet("keys", "replace", "box-authority", "--data", desk.folder / "root").status
    for member in (box, desk.network):
        member.trust.take(folders.load_description(desk.folder / "root"))
    with pytest.raises(UnavailableError, match="lacks the new key"):
        await renew(box, [desk.address])
    change(desk, "apply", desk.folder / "root")
    await renew(box, [desk.address])


async def test_nobody_is_rolled_back(desk, other_desk, tasks, tmp_path):
    box, first = await desk.box("box"), desk.network.description
    old_root = shutil.copytree(desk.folder / "root", tmp_path / "old")
    change(desk, "replace", "server")
    for _ in range(3):
        assert not run_boxnet("keys", "renew", "--data", old_root).status
        change(other_desk, "renew")
    tasks.spawn(upkeep.keep_current(box))
    second = desk.network.description.signed
    for offered in (folders.load_description(old_root), other_desk.network.description, first):
        link = await dial(box, desk.address, Role.TRACKER, Handler())
        await until(lambda: box.description.signed == second)
        desk.links[-1].send(messages.Description(offered.signed))
        desk.links[-1].close("done")
        await link.wait_closed()
        assert box.description.signed == second
    await until(lambda: folders.read_description(box.folder) == second)


async def test_a_running_server_follows_its_folder_forwards_only(desk, tasks):
    server = TlsNetwork(desk.folder / "server")
    first, old_id = server.description.signed, server.own_id
    tasks.spawn(upkeep.keep_current(server))
    change(desk, "replace", "server")
    await until(lambda: server.own_id != old_id)
    assert await gets_in(server, desk.network)
    (server.folder / folders.DESCRIPTION).write_bytes(first)
    await until(lambda: folders.load_description(server.folder).edition == 2)


async def test_an_expired_server_is_refused_until_any_member_brings_its_renewal(desk, tasks):
    change(desk, "renew", "server", "--expires", "10d")
    server, later = TlsNetwork(desk.folder / "server"), lambda: time.time() + 11 * DAY_SECONDS
    box = await desk.box("box", later)
    async with listening(server, Guests()) as address:
        with pytest.raises(UnavailableError, match=r"expired on .* box's clock says"):
            await dial(box, address, Role.SERVER, Handler())
    assert not run_boxnet("keys", "renew", "--data", desk.folder / "root").status
    box.trust.take(folders.load_description(desk.folder / "root"))
    tasks.spawn(upkeep.keep_current(server))
    assert await gets_in(box, server)
    renewed = box.description.services[server.own_id].certificate
    await until(lambda: folders.load_certificate(server.folder) == renewed)


@pytest.mark.parametrize("now", [0.0, time.time() + 5000 * DAY_SECONDS], ids=["1970", "future"])
async def test_a_server_with_a_wrong_clock_still_links(desk, now):
    server = TlsNetwork(desk.folder / "server", lambda: now)
    assert await gets_in(await desk.box("box"), server)
    assert await gets_in(server, desk.network)


async def test_the_log_warns_in_good_time(desk, tasks, caplog):
    tasks.spawn(upkeep.keep_current(desk.network))
    change(desk, "renew", "server", "--expires", "89d")
    await until(lambda: "in 89 days. Run `boxnet keys renew`" in caplog.text)
    assert caplog.text.count("The certificate of") == 1


async def test_trackers_of_a_cluster_share_editions_through_their_state(desk, tmp_path):
    other = TlsNetwork(shutil.copytree(desk.folder / "tracker", tmp_path / "other"))
    colleague = type(desk.enrolment).of(other, desk.state)
    await colleague.share_description()
    change(desk, "renew")
    for each in (desk.enrolment, colleague, desk.enrolment):
        await each.share_description()
    assert other.description.edition == 2


async def test_the_doctor_warns_of_a_certificate_that_will_expire(desk):
    async def finding(box):
        words = ("doctor", "--data", box.folder, "--box", desk.address, "--json")
        return json.loads((await asyncio.to_thread(run_boxnet, *words)).out)[-1]

    assert (await finding(await desk.box("early")))["result"] == "ok"
    change(desk, "renew", "tracker", "--expires", "5d")
    found = await finding(await desk.box("late"))
    assert (found["check"], found["result"]) == ("keys", "warning")
    assert "in 5 days" in found["detail"]


async def test_a_new_invite_is_not_shown_to_a_tracker_with_older_keys(desk):
    text = replace(await desk.invite(), edition=2).to_text()
    with pytest.raises(UnavailableError, match="older keys than the invite"):
        await find_tracker(parse_invite(text))
    change(desk, "renew")
    await find_tracker(parse_invite(text))
