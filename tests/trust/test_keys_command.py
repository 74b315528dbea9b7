import json
import os
import shutil
import time

import pytest

from boxnet.errors import BoxnetError, FormatError
from boxnet.media.manifest import open_manifest
from boxnet.media.signing import Publishers
from boxnet.wire import folders
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from server.keys import installing
from server.library import FolderLibrary
from server.publishing.writing.folder_writer import FolderWriter
from tests.support.command import run_boxnet
from tests.support.members import publish_noise
from tests.support.needs import need
from tracker.membership.new_network import found_network


@pytest.fixture(autouse=True)
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found_network(tmp_path / "net", ["tv.example.org"])
    return tmp_path / "net"


def keys(line):
    outcome = run_boxnet("keys", *line.split())
    assert outcome.status == 0, outcome.err
    return outcome.out


def refused(line, tmp_path):
    def files():
        return {p: p.read_bytes() for p in tmp_path.rglob("*") if p.is_file() and p.name != "lock"}

    before, outcome = files(), run_boxnet("keys", *line.split())
    assert outcome.status == 1
    assert files() == before
    return outcome.err


def published(network):
    server = network / "server"
    writer = FolderWriter(server / "library", folders.load_publisher_key(server))
    return publish_noise(writer, 50_000, 2)[0]


def test_adding_renewing_and_revoking(network, tmp_path):
    for role in (Role.TRACKER, Role.SERVER):
        name = role.name.lower()
        keys(f"add {name} {name}-2 --data net --expires 30d")
        added = TlsNetwork(tmp_path / f"{name}-2")
        assert (added.role, added.trust.own_refusal) == (role, "")
    assert (tmp_path / "tracker-2" / folders.BOX_AUTHORITY_KEY).exists()
    assert not (tmp_path / "server-2" / folders.PUBLISHER_KEY).exists()
    assert keys("list --data net").count("in 30 days") == 2
    assert "could be any of" in refused("revoke server --data net", tmp_path)
    keys(f"revoke {added.own_id.hex()[:6].upper()} --data net")
    listed = json.loads(keys("renew --data net --json"))
    assert (listed["edition"], listed["revoked"]) == (5, [added.own_id.hex()])
    for each in listed["certificates"]:
        assert each["expires_at"] == pytest.approx(time.time() + 730 * 86400, abs=600)
    assert "was revoked" in keys("apply net/root/description --data server-2")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("renew --data net/server", "root's keys"),
        ("renew --data nowhere", "holds no keys"),
        ("renew --data net --expires never", "36500d"),
        ("renew abcdef12 --data net", "boxnet revoke"),
        ("replace root --data net", "names no key"),
        ("replace publisher --data net --library nowhere", "not a folder"),
        ("revoke server --data net", "only server"),
        ("add server net/server --data net", "not an empty folder"),
        ("add server more --data net/root", "--host"),
        ("apply net/server/member.json --data net", "neither a key nor"),
        ("apply nothing --data net", "Cannot read nothing"),
        ("apply net/root/root.key --data net/server", "cannot use the key"),
        ("apply net/server/publisher.key --data net/tracker", "cannot use the key"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(line, cause, tmp_path):
    assert cause in refused(line, tmp_path)


def test_a_root_with_its_clock_in_1970_signs_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    assert "clock says 1970" in refused("renew --data net", tmp_path)


def test_the_commands_that_an_offline_root_prints_install_all_that_it_made(network, tmp_path):
    manifest = published(network)
    shutil.move(network / "root", "vault")
    told = keys("replace tracker server publisher box-authority --data vault")
    for role in ("tracker", "server"):
        assert "lacks the new key" in refused(
            f"apply vault/description --data net/{role}", tmp_path
        )
    commands = [line.split()[3:-2] for line in told.splitlines() if "keys apply" in line]
    for role, files in zip(("tracker", "server"), commands, strict=True):
        keys(f"apply {' '.join(f'vault/{each}' for each in files)} --data net/{role}")
        assert not TlsNetwork(network / role).trust.own_refusal
    key = folders.load_publisher_key(network / "server").public_key()
    library = FolderLibrary(network / "server" / "library", key)
    assert open_manifest(library.signed_manifest(manifest.id), key) == manifest


def test_old_editions_other_networks_and_old_roots_are_refused(network, tmp_path):
    shutil.copytree(network / "root", "old")
    found_network(tmp_path / "other", ["tv.example.org"])
    keys("replace server --data net")
    assert "another network" in refused("apply other/root --data net", tmp_path)
    for cause in ("never go back", "old copy", "forgets that key"):
        assert cause in refused("apply old/description --data net/tracker", tmp_path)
        keys("renew --data old")


def test_a_replacement_that_is_cut_short_can_be_finished(network, monkeypatch):
    manifest, server = published(network), network / "server"
    old = folders.load_publisher_key(server).public_key()

    def fail(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(FolderWriter, "_write_catalog", fail)
        told = run_boxnet("keys", "replace", "publisher", "--data", "net").err
    with pytest.raises(BoxnetError, match="was replaced"):
        folders.load_publisher_key(server)
    description = folders.load_description(server)
    library = FolderLibrary(server / "library", Publishers(description.publisher, [old]))
    (server / "backup.key").write_bytes((server / folders.PUBLISHER_KEY).read_bytes())
    shutil.copy(network / "root" / folders.PUBLISHER_KEY, server)  # too soon, and by hand
    assert "Sign it anew" in run_boxnet("unpublish", manifest.id.hex(), "--data", "net").err
    (server / "backup.key").replace(server / folders.PUBLISHER_KEY)
    keys(told.partition("run: boxnet keys ")[2])
    assert library.catalog().is_signed_by(folders.load_publisher_key(server).public_key())
    with pytest.raises(FormatError):
        open_manifest(library.signed_manifest(manifest.id), old)


def test_later_changes_do_not_sign_what_a_thief_has_put_in_the_library(network, monkeypatch):
    keys("replace publisher --data net")
    monkeypatch.setattr(installing, "_sign_library", lambda *_: pytest.fail("signed"))
    keys("renew --data net")
    keys("apply net/root --data net")


def test_under_sudo_a_daemon_can_read_its_new_keys(network, tmp_path):
    need(not os.geteuid(), "only root can act as another user")
    tmp_path.chmod(0o755)
    for path in (network / "tracker", *(network / "tracker").iterdir()):
        os.chown(path, 12345, 12345)
    keys("replace tracker box-authority --data net")
    assert {path.stat().st_uid for path in (network / "tracker").iterdir()} == {12345}
    assert os.geteuid() == 0
