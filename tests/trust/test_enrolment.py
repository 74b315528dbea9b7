import asyncio
import time
from dataclasses import replace
from random import Random

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire import folders, identity
from boxnet.wire.enrol import has_joined, join
from boxnet.wire.keys.renewal import keep_renewed, renew
from boxnet.wire.messages import Enrol, Renew
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.whereabouts import tracker_addresses
from tests.support.trust import LOOPBACK, Desk, listening, until
from tracker.state.register import Register, invite_id

DAY_SECONDS = 86400


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


def request():
    return identity.make_request(Ed25519PrivateKey.generate())


async def test_a_box_joins_once_and_keeps_its_identity(desk, other_desk, home):
    with pytest.raises(BoxnetError, match="--join"):
        await join(home, None)
    invite = await desk.invite(uses=1)
    await join(home, invite)
    before = {path.name: path.read_bytes() for path in home.iterdir()}
    await join(home, None)
    await join(home, invite)
    with pytest.raises(BoxnetError, match="another network"):
        await join(home, await other_desk.invite())
    assert {path.name: path.read_bytes() for path in home.iterdir()} == before
    assert desk.secrets_heard == [invite.secret]
    assert TlsNetwork(home).role is Role.BOX
    assert (home / folders.KEY).stat().st_mode & 0o777 == 0o600


async def test_a_box_waits_for_a_tracker_whose_state_is_out_of_reach(desk, home, monkeypatch):
    invite, admit = await desk.invite(), Register.admit

    async def fail_once(*_):
        monkeypatch.setattr(Register, "admit", admit)
        raise UnavailableError("Redis cannot be reached.")

    monkeypatch.setattr(Register, "admit", fail_once)
    await join(home, invite)
    assert desk.secrets_heard == [invite.secret] * 2


async def test_a_later_invite_tells_a_box_where_the_tracker_moved(desk):
    box = await desk.box("box")
    moved = (desk.address._replace(port=1),)
    await join(box.folder, replace(await desk.invite(), trackers=moved))
    assert tracker_addresses(box.folder) == moved


async def test_a_service_folder_is_not_a_box(desk):
    with pytest.raises(BoxnetError, match="server's folder"):
        await join(desk.folder / "server", await desk.invite())


async def test_the_secret_goes_only_to_a_proved_tracker(desk, other_desk, home):
    invite = replace(await desk.invite(), trackers=(other_desk.address,))
    with pytest.raises(BoxnetError, match="not of the invite's network"):
        await join(home, invite)
    # The description is public, so showing the right one proves nothing.
    other_desk.shown = desk.enrolment.description
    joining = asyncio.create_task(join(home, invite))
    await until(lambda: len(other_desk.peers) >= 3)
    joining.cancel()
    assert other_desk.secrets_heard == []


async def test_wrong_addresses_in_an_invite_are_passed_over(desk, other_desk, home):
    await join(home, replace(await desk.invite(), trackers=(other_desk.address, desk.address)))
    assert tracker_addresses(home)[0] == desk.address


async def test_refusals_say_why(desk, home):
    spent, expired = await desk.invite(uses=1), await desk.invite(seconds=60)
    revoked = await desk.invite()
    await desk.enrolment.enrol(Enrol(spent.secret, request()))
    await desk.register.revoke_invite(invite_id(revoked.secret))
    desk.clock_error_seconds = 61
    unknown = replace(spent, secret=bytes(16))
    cases = {"used up": spent, "expired": expired, "revoked": revoked, "not know": unknown}
    for reason, invite in cases.items():
        with pytest.raises(BoxnetError, match=f"{reason}.*boxnet invite"):
            await join(home, invite)
        assert not has_joined(home)


async def test_a_tracker_with_its_clock_in_1970_says_so(desk, home):
    invite = await desk.invite()
    desk.clock_error_seconds = -time.time()
    with pytest.raises(BoxnetError, match="clock says 1970"):
        await join(home, invite)


async def test_boxes_that_race_get_only_the_allowed_uses(desk):
    secret = (await desk.invite(uses=3)).secret
    attempts = [desk.enrolment.enrol(Enrol(secret, request())) for _ in range(12)]
    outcomes = await asyncio.gather(*attempts, return_exceptions=True)
    assert sum("used up" in str(outcome) for outcome in outcomes) == 9
    assert len(await desk.register.boxes()) == 3
    assert secret not in b"".join(b"".join(row) for row in await desk.state.items("invites"))


async def test_a_lost_answer_does_not_spend_the_invite(desk, home):
    desk.answers_to_lose = 1
    await join(home, await desk.invite(uses=1))
    assert len(desk.secrets_heard) == 2
    assert list(await desk.register.boxes()) == [TlsNetwork(home).own_id]


@pytest.mark.parametrize("unwritten", [1, 2, 3])
async def test_a_crash_between_any_two_files_loses_nothing(desk, home, unwritten):
    invite = await desk.invite(uses=1)
    await join(home, invite)
    own_id = TlsNetwork(home).own_id
    for name in (folders.MEMBER, folders.DESCRIPTION, folders.CERTIFICATE)[:unwritten]:
        (home / name).unlink()
    await join(home, invite)
    assert TlsNetwork(home).own_id == own_id


async def test_a_box_waits_for_the_tracker(tmp_path, home, caplog):
    desk = Desk(tmp_path / "network")
    async with listening(desk.network, desk, LOOPBACK) as desk.address:
        invite = await desk.invite()
    joining = asyncio.create_task(join(home, invite))
    await until(lambda: "Waiting for the tracker" in caplog.text)
    async with listening(desk.network, desk, desk.address):
        await joining
    assert has_joined(home)


@pytest.mark.parametrize(
    "clock_error",
    [31 * DAY_SECONDS, 400 * DAY_SECONDS, -time.time()],
    ids=["aged", "expired", "1970"],
)
async def test_an_ageing_certificate_or_a_wrong_clock_brings_renewal(desk, clock_error):
    box = await desk.box("box", lambda: time.time() + clock_error)
    first_expiry, own_id = box.expires_at, box.own_id
    desk.clock_error_seconds = 31 * DAY_SECONDS
    keeper = asyncio.create_task(keep_renewed(box, lambda: [desk.address], Random()))
    await until(lambda: box.expires_at >= first_expiry + 31 * DAY_SECONDS)
    keeper.cancel()
    reopened = TlsNetwork(box.folder)
    assert (reopened.own_id, reopened.expires_at) == (own_id, box.expires_at)


async def test_a_revoked_box_can_neither_renew_nor_enrol(desk):
    box = await desk.box("box")
    await desk.register.revoke_box(box.own_id)
    assert await desk.enrolment.revoked() == {box.own_id}
    with pytest.raises(BoxnetError, match="revoked this box"):
        await renew(box, [desk.address])
    (box.folder / folders.MEMBER).unlink()
    with pytest.raises(BoxnetError, match="revoked this box"):
        await join(box.folder, await desk.invite())


async def test_a_request_must_be_signed_by_the_right_key(desk):
    box, secret, good = await desk.box("box"), (await desk.invite()).secret, request()
    with pytest.raises(BoxnetError, match="its own key"):
        await desk.enrolment.renew(box.own_id, Renew(good))
    for place in range(0, len(good), 3):
        damaged = good[:place] + bytes([good[place] ^ 0x10]) + good[place + 1 :]
        with pytest.raises(BoxnetError, match="damaged"):
            await desk.enrolment.enrol(Enrol(secret, damaged))
