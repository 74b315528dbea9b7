import textwrap

import pytest

from boxnet.errors import FormatError
from boxnet.wire.invite import Invite, parse_invite
from boxnet.wire.network import Address

INVITE = Invite(
    (Address("tv.example.org", 7400), Address("2001:db8::1", 443)), bytes(range(32)), b"s" * 16
)
TEXT = (
    "boxnet1-spccaaabaibqibiga4eascqlbqgq4dyqcejbgfavcylrqgi2dmob2hq7yqihg43tonzxg43tonzxg43ton"
    "zxhevtor3c4zlymfwxa3dffzxxezz2g42damfrlmzdambrhjsgeob2hiyv2orugqzwb3jreu"
)


def test_the_format_stays_the_same():
    assert INVITE.to_text() == TEXT


@pytest.mark.parametrize(
    "pasted",
    [
        TEXT,
        f"  {TEXT}\r\n",
        "\r\n  ".join(textwrap.wrap(TEXT, 40)),
        TEXT.upper(),
        f"\ufeff“{TEXT[:50]}\u200b\u00a0{TEXT[50:]}”.",
        f"Made a network in boxnet2-test.\n\n  {TEXT}\n\nNext:\n  boxnet tracker --data boxnet1-a",
        f"{TEXT}\nIts id, for `boxnet revoke`, is 3fa9c2d41b07.\n",
        f'{{"invite": "{TEXT}", "id": "3fa9"}}',
        f"BOXNET_JOIN={TEXT}\n$ boxnet box --join {TEXT}",
        "\n> ".join(["You wrote:", *textwrap.wrap(TEXT, 72), "See you"]),
    ],
)
def test_survives_pasting(pasted):
    assert parse_invite(pasted) == INVITE


def test_every_slip_is_caught_without_quoting_the_invite():
    for place in range(len(TEXT) - 1):
        other = "b" if TEXT[place] == "a" else "a"
        for slipped in (TEXT[:place], TEXT[:place] + other + TEXT[place + 1 :], TEXT[:place] + "é"):
            with pytest.raises(FormatError) as caught:
                parse_invite(slipped)
            assert TEXT[8:20] not in str(caught.value)


def test_two_invites_are_not_chosen_between():
    other = Invite(INVITE.trackers, INVITE.fingerprint, b"t" * 16).to_text()
    with pytest.raises(FormatError, match="2 different invites"):
        parse_invite(f"{TEXT}\n{other}\n")


def test_a_newer_invite_asks_for_an_upgrade():
    with pytest.raises(FormatError, match="Upgrade"):
        parse_invite(TEXT.replace("boxnet1", "boxnet2"))


def test_the_secret_stays_out_of_repr():
    assert "ssss" not in repr(INVITE)
