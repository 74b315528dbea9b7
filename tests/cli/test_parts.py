import asyncio
import subprocess
import sys
from pathlib import Path

import pytest

from boxnet.cli.app import build_app
from boxnet.cli.joining import AnyPortNetwork, become_member
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address
from tests.support.command import run_boxnet
from tests.support.trust import open_desk
from tracker.dashboard.access import TOKEN_FILE, dashboard_token

COMMANDS = ["box", "tracker", "server", "init", "invite", "revoke"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_the_reference_has_every_option(command):
    assert f"example:\n  boxnet {command} " in run_boxnet(command, "--help").out
    reference = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text()
    names = [each.name for each in build_app(command)[command].assemble_argument_collection()]
    assert [name for name in names if name[0] == "-" and f"`{name}" not in reference] == []


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from tests.support.command import run_boxnet\n"
        f"for command in {COMMANDS}: run_boxnet(command, '--help')\n"
        "run_boxnet('--help'); print(*sys.modules)"
    )
    root = Path(__file__).parents[2]
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root).split()
    assert "tracker.commands" in loaded
    assert not {"aiohttp", "cryptography", "numpy", "av", "msgspec"} & set(loaded)


def test_a_dashboard_beyond_loopback_always_has_a_token(tmp_path):
    assert dashboard_token(tmp_path, Address("127.0.0.1", 80), None) is None
    made = dashboard_token(tmp_path, Address("", 80), None)
    assert len(made) >= 32
    assert dashboard_token(tmp_path, Address("192.0.2.1", 80), None) == made
    assert dashboard_token(tmp_path, Address("", 80), "mine") == "mine"
    assert (tmp_path / TOKEN_FILE).stat().st_mode & 0o777 == 0o600


async def test_a_box_takes_another_port_if_its_default_is_in_use(tmp_path):
    async with open_desk(tmp_path) as desk:
        network = AnyPortNetwork((await desk.box("box")).folder)
        listener = await network.listen(desk.address, asyncio.Protocol)
        assert listener.port not in (0, desk.address.port)
        listener.close()


async def test_only_a_new_box_waits_for_its_invite_file(tmp_path):
    async with open_desk(tmp_path) as desk:
        folder = (await desk.box("box")).folder
    await asyncio.wait_for(become_member(folder, None, tmp_path / "absent"), 10)
    (tmp_path / "letter").write_text("Dear neighbour")
    with pytest.raises(BoxnetError, match="letter: That is not an invite"):
        await become_member(tmp_path / "new", None, tmp_path / "letter")
