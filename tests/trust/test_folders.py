import pytest

from boxnet.errors import BoxnetError
from boxnet.wire import folders
from boxnet.wire.description import open_description
from boxnet.wire.network import Address, Role
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.whereabouts import public_addresses, record_listening, tracker_addresses
from tracker.membership.new_network import found_network


@pytest.fixture
def network(tmp_path):
    found_network(tmp_path, ["tv.example.org", "192.0.2.1:443"])
    return tmp_path


def test_each_role_holds_only_its_own_keys_and_in_private(network):
    modes = {str(key.relative_to(network)): key.stat().st_mode for key in network.rglob("*.key")}
    assert sorted(modes) == [
        "root/root.key",
        "root/service-authority.key",
        "server/identity.key",
        "server/publisher.key",
        "tracker/box-authority.key",
        "tracker/identity.key",
    ]
    assert {mode & 0o777 for mode in modes.values()} == {0o600}


def test_data_may_be_the_network_folder_or_the_role_folder(network):
    server = network / "server"
    assert folders.role_folder(network, Role.SERVER) == server
    assert folders.role_folder(server, Role.SERVER) == server
    with pytest.raises(BoxnetError, match="no tracker's keys"):
        folders.role_folder(server, Role.TRACKER)


def test_an_interrupted_init_can_be_repeated(tmp_path, monkeypatch):
    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folders, "save_certificate", crash)
        found_network(tmp_path, ["127.0.0.1"])
    found_network(tmp_path, ["127.0.0.1"])
    assert TlsNetwork(tmp_path / "server").role is Role.SERVER


def test_hosts_without_a_port_follow_the_tracker(network):
    tracker, server, fixed = network / "tracker", network / "server", ("192.0.2.1", 443)
    assert public_addresses(tracker) == (("tv.example.org", 7400), fixed)
    record_listening(tracker, Address("", 9000))
    assert public_addresses(tracker) == (("tv.example.org", 9000), fixed)
    assert tracker_addresses(server) == (("127.0.0.1", 9000), ("tv.example.org", 9000), fixed)


@pytest.mark.parametrize("name", [folders.KEY, folders.CERTIFICATE, folders.DESCRIPTION])
def test_a_damaged_or_missing_file_is_named(network, name):
    path = network / "server" / name
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(BoxnetError, match=name):
        TlsNetwork(network / "server")
    path.unlink()
    with pytest.raises(BoxnetError, match=f"{name} is missing"):
        TlsNetwork(network / "server")


def test_no_byte_of_a_description_can_be_changed(network):
    signed = folders.load_description(network / "server").signed
    for place in range(len(signed)):
        with pytest.raises(BoxnetError):
            open_description(signed[:place] + bytes([signed[place] ^ 1]) + signed[place + 1 :])


def test_unknown_fields_are_ignored_and_a_newer_folder_is_refused(network):
    member = network / "server" / folders.MEMBER
    member.write_text('{"version": 1, "role": "server", "trackers": [], "later": 1}')
    assert folders.role_folder(network, Role.SERVER) == network / "server"
    member.write_text('{"version": 2}')
    with pytest.raises(BoxnetError, match="newer release"):
        folders.role_folder(network, Role.SERVER)
