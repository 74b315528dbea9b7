"""The box's wheel and Debian package, used as the manual says, and the units under a live systemd.

Nothing is installed on this machine. An operator's and a home's are booted on the test bed.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from blake3 import blake3

from boxnet.cli.installation import BOX_COMMANDS
from deploy.box_wheel import PINS, ROOT, build_wheel
from deploy.debian.build import build_package
from server.publishing.test_video import make_test_video
from tests.packaging.machines import ARM_PYTHON, Machine, unpack_debian
from tests.support.clips import clip_as
from tests.support.needs import need_program
from tests.support.swarm import Swarm, fetch, fetch_json, wait_until
from tests.support.testbed import Bed, Line
from tests.swarm.test_sharing import coded_holders

pytestmark = pytest.mark.timeout(900)
MOST_INSTALLED_BYTES = 100_000_000
BOX, FOLDER = "http://127.0.0.1:8080", "/var/lib/boxnet-box"
FAST = Line(delay_seconds=0)
OFFLINE = "export PIP_NO_INDEX=1 PIP_FIND_LINKS=/shared/wheels"
APT = "DEBIAN_FRONTEND=noninteractive apt-get --yes"
INSTALL_WHEEL = f"""
    {OFFLINE}
    python3 -m venv /opt/boxnet
    /opt/boxnet/bin/pip install --quiet /shared/old/boxnet-*.whl
    ln -s /opt/boxnet/bin/boxnet /usr/local/bin/boxnet"""
INSTALL_USERS = """
    install -D -m 644 /shared/systemd/sysusers.conf /etc/sysusers.d/boxnet.conf
    systemd-sysusers"""
AS_TRACKER = "runuser -u boxnet-tracker -- boxnet {} --data /var/lib/boxnet-tracker --json"
AS_SERVER = "runuser -u boxnet-server -- boxnet {} --data /var/lib/boxnet-server --json"


def pip(*arguments, python=sys.executable):
    pinned = {"PIP_CONSTRAINT": PINS.as_uri(), "PIP_BUILD_CONSTRAINT": PINS.as_uri()}
    subprocess.run([python, "-m", "pip", "-qq", *arguments], env=os.environ | pinned, check=True)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """What the machines see: an old build and a new, their libraries, the units and a film."""
    folder = tmp_path_factory.mktemp("shared")
    folder.chmod(0o755)
    for age in ("old", "new"):
        build_package(folder / age, build_wheel(folder / age), "amd64", "3.11")
    [wheel] = folder.glob("old/*.whl")
    for_debian = ("--python-version", "3.11", "--only-binary", ":all:")
    pip("download", *for_debian, "--dest", folder / "wheels", f"{wheel}[full]", "setuptools")
    (folder / "wheels" / wheel.name).unlink()
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "checkout"], check=True)
    shutil.copytree(ROOT / "deploy/systemd", folder / "systemd")
    make_test_video(folder / "film.mp4", seconds=4)
    return folder


@pytest.fixture(scope="module")
def bed():
    with Bed() as made:
        yield made


@pytest.fixture(scope="module")
def operator(bed, shared, tmp_path_factory):
    """It begins with the box's wheel, and adds the rest as that says to."""
    machine = Machine(tmp_path_factory.mktemp("operator"), bed.add_server(FAST), shared)
    with machine.running():
        machine.run(INSTALL_WHEEL)
        remedy = re.search("add them here: (.*)", machine.run("boxnet init network", status=1))[1]
        machine.run(f"""
            {OFFLINE}
            {remedy} --no-compile
            cd /root
            boxnet init network --host {machine.host.address}
            cp /shared/systemd/boxnet-tracker.service /etc/systemd/system/
            cp /shared/systemd/boxnet-server.service /etc/systemd/system/
            {INSTALL_USERS}
            mv network/tracker /var/lib/boxnet-tracker
            mv network/server /var/lib/boxnet-server
            chown -R boxnet-tracker: /var/lib/boxnet-tracker
            chown -R boxnet-server: /var/lib/boxnet-server
            echo BOXNET_TRACKER=127.0.0.1 | install -D -m 600 /dev/stdin /etc/boxnet/server.env
            systemctl enable --now boxnet-tracker boxnet-server
            cd /
            {AS_SERVER.format("publish --adaptive /shared/film.mp4")}""")
        wait_for_server(machine)
        yield machine


@pytest.fixture
def home(bed):
    home = bed.add_home(FAST)
    home.miniupnpd.speak("PCP")
    return home


@pytest.fixture
def machine(home, shared, tmp_path):
    with Machine(tmp_path, home.add_host(), shared).running() as running:
        yield running


def ask(machine, url):
    with machine.host.entered():
        return fetch_json(url)


def wait_for_server(operator):
    wait_until(lambda: ask(operator, "http://127.0.0.1:8000/api/stats")["servers"], "the server")


def invite_one(operator):
    return json.loads(operator.run(AS_TRACKER.format("invite --uses 1")))["invite"]


def joined(machine):
    wait_until(lambda: ask(machine, f"{BOX}/api/stats")["tracker_connected"], "the box to join")
    return ask(machine, f"{BOX}/api/stats")


def check_plays(machine, shared):
    [video] = wait_until(lambda: ask(machine, f"{BOX}/api/videos"), "the catalog")
    machine.run(f"boxnet get {video['id']} --force --output /root/film.mp4")
    saved = (machine.root / "root/film.mp4").read_bytes()
    assert blake3(saved).hexdigest() == video["id"]
    assert len(saved) > (shared / "film.mp4").stat().st_size / 2
    return video


def disk_bytes(machine, folder):
    """In whole blocks, and with the compiled modules."""
    size = int(machine.run(f"du --summarize --block-size=1 {folder}").split()[0])
    print(f"{folder}: {size / 1e6:.1f} MB")
    return size


def check_confined(machine, unit):
    """Where systemd cannot make a unit's sandbox, it may start the unit without one."""
    process = f"/proc/{machine.unit(unit, 'MainPID')}"
    status = dict(
        line.split(":\t", 1) for line in machine.run(f"cat {process}/status").splitlines()
    )
    assert [status[each] for each in ("NoNewPrivs", "Seccomp", "CapBnd")] == ["1", "2", "0" * 16]
    assert machine.run(f"stat -c %U {process}").strip() == unit
    assert re.search(r"(?m)^\S+ \S+ \S+ \S+ / ro,", machine.run(f"cat {process}/mountinfo"))
    assert machine.unit(unit, "NRestarts") == "0"
    assert "Traceback" not in machine.run(f"journalctl --unit={unit}")


def check_may_read_without_waiting(machine):
    """The store would do without, unnoticed, if the sandbox forbade its system calls."""
    probe = "from boxnet.store._files import read_at_once; read_at_once(b'/absent', (1,))"
    drop_in = machine.root / "etc/systemd/system/boxnet-box.service.d/probe.conf"
    drop_in.parent.mkdir()
    drop_in.write_text(f'[Service]\nExecStartPre=-/opt/boxnet/bin/python -c "{probe}"\n')
    machine.run("systemctl daemon-reload; systemctl restart boxnet-box")
    log = "journalctl --unit=boxnet-box"
    cause = wait_until(lambda: re.search(r"\w+Error(?=: \[Errno)", machine.run(log)), "the probe")
    assert cause[0] in ("FileNotFoundError", "BlockingIOError")


def check_every_feature(machine, home, video):
    with machine.host.entered():
        for path in ("", "static/vendor/hls.min.mjs", "settings", "metrics", "playlist.m3u"):
            assert fetch(f"{BOX}/{path}")[0] == 200, path
        decode = ["ffmpeg", "-v", "error", "-xerror", "-i", f"{BOX}/hls/{video['id']}/master.m3u8"]
        subprocess.run([*decode, "-map", "0:v:0", "-f", "null", "-"], check=True)
    wait_until(lambda: joined(machine)["mapping"]["state"] == "mapped", "a mapped port")
    assert len(home.miniupnpd.mappings()) == 1

    television = home.add_host()
    search = television.socket(socket.AF_INET, socket.SOCK_DGRAM)
    search.settimeout(30)
    question = 'HOST: 239.255.255.250:1900\r\nMAN: "ssdp:discover"\r\nMX: 1\r\nST: upnp:rootdevice'
    search.sendto(f"M-SEARCH * HTTP/1.1\r\n{question}\r\n\r\n".encode(), ("239.255.255.250", 1900))
    location = re.search(r"(?i)LOCATION: *(\S+)", search.recv(2000).decode())[1]
    with television.entered():
        assert b"MediaServer" in fetch(location)[1]
    machine.run(f"boxnet status; boxnet videos; boxnet doctor --data {FOLDER}")


def test_the_wheel_gives_a_whole_box_and_says_what_else_to_install(operator, machine, home, shared):
    machine.run("command -v gcc", status=127)
    machine.run(f"python3 -m venv /opt/empty\n{INSTALL_WHEEL}")
    added = disk_bytes(machine, "/opt/boxnet") - disk_bytes(machine, "/opt/empty")
    assert added < MOST_INSTALLED_BYTES
    commands = re.findall(
        r"(?m)^[│ ]+([a-z]+)  ", machine.run("boxnet --help").partition("Watch")[2]
    )
    assert {*BOX_COMMANDS, "tracker", "demo", "lab"} <= set(commands)
    for command in set(commands) - set(BOX_COMMANDS):
        assert "pip install ." in machine.run(f"boxnet {command}", status=1)

    invite = invite_one(operator)
    assert "is not installed" in machine.run(f"boxnet join {invite}", status=1)
    machine.run(f"""
        cp /shared/systemd/boxnet-box.service /etc/systemd/system/
        {INSTALL_USERS}
        echo BOXNET_DLNA=true | install -D -m 600 /dev/stdin /etc/boxnet/box.env
        boxnet join {invite}""")
    assert joined(machine)["codec"] == "native"
    check_every_feature(machine, home, check_plays(machine, shared))
    check_confined(machine, "boxnet-box")
    check_may_read_without_waiting(machine)

    old = machine.run("boxnet --version")
    machine.run(f"{OFFLINE}; /opt/boxnet/bin/pip install /shared/new/boxnet-*.whl")
    assert machine.run("boxnet --version") > old


def test_the_package_joins_boots_upgrades_and_leaves_the_store(operator, machine, home, shared):
    def check_same_box():
        stats = joined(machine)
        assert (stats["id"], stats["storage_bytes"]) == (first["id"], 3 * 10**9)
        operator.run("systemctl stop boxnet-server")  # so the film can come only from the store
        try:
            check_plays(machine, shared)
        finally:
            operator.run("systemctl reset-failed; systemctl start boxnet-server")

    def stored():
        return machine.run(f"find {FOLDER} -type f -printf '%p %s %u\n' | sort")

    assert "sudo boxnet join INVITE" in machine.run(f"{APT} install /shared/old/*.deb")
    assert disk_bytes(machine, "/usr/lib/boxnet") < MOST_INSTALLED_BYTES
    assert machine.unit("boxnet-box", "ActiveState") == "inactive"
    refusal = machine.run("boxnet tracker", status=1)
    assert "pip install ." in refusal and "[full]" not in refusal

    invite = invite_one(operator)
    assert "sudo" in machine.run(f"runuser -u nobody -- boxnet join {invite}", status=1)
    machine.run(f"boxnet join {invite[:-4]}", status=1)
    assert machine.unit("boxnet-box", "UnitFileState") == "disabled"
    assert f"Watch at {BOX}" in machine.run(f"boxnet join {invite}")
    first = joined(machine)
    video = check_plays(machine, shared)
    change = """-H 'Content-Type: application/json' -d '{"storage": "3GB"}'"""
    machine.host.run("sh", "-c", f"curl --fail --noproxy '*' {change} {BOX}/api/settings")

    machine.run("echo BOXNET_UPLOAD=fast >>/etc/boxnet/box.env")
    assert "--upload" in machine.run("boxnet join", status=1)
    machine.run("sed -i '/UPLOAD/d; s/^#BOXNET_DLNA/BOXNET_DLNA/' /etc/boxnet/box.env")
    machine.reboot()
    check_same_box()
    check_confined(machine, "boxnet-box")

    before = machine.run("boxnet --version"), machine.unit("boxnet-box", "MainPID")
    machine.run(f"{APT} install /shared/new/*.deb")
    assert machine.run("boxnet --version") > before[0]
    assert machine.unit("boxnet-box", "MainPID") != before[1]
    check_same_box()
    wait_for_server(operator)
    check_every_feature(machine, home, video)  # so the change to box.env was kept

    machine.run(f"{APT} remove boxnet-box; test ! -e /usr/lib/boxnet")
    assert machine.unit("boxnet-box", "MainPID") == "0"
    assert home.miniupnpd.mappings() == []
    machine.run(f"{APT} install /shared/new/*.deb")
    check_same_box()

    machine.run("systemctl stop boxnet-box")
    kept = stored()
    machine.run(f"{APT} purge boxnet-box")
    assert machine.run("find /etc /usr -name '*boxnet*'") == ""
    assert stored() == kept
    machine.run(f"{APT} install /shared/new/*.deb; boxnet join")
    check_same_box()


def test_the_operators_units_start_at_boot_and_again_after_a_crash(operator):
    operator.reboot()
    wait_for_server(operator)
    for unit in ("boxnet-tracker", "boxnet-server"):
        check_confined(operator, unit)
    key = f"/proc/{operator.unit('boxnet-server', 'MainPID')}/root/var/lib/boxnet-server"
    operator.run(f"test -s /var/lib/boxnet-server/publisher.key; test ! -s {key}/publisher.key")
    operator.run("systemctl kill --signal=KILL boxnet-tracker")
    wait_until(lambda: operator.unit("boxnet-tracker", "NRestarts") == "1", "the restart")
    wait_for_server(operator)


def test_the_wheel_and_the_whole_package_replace_each_other(operator):
    operator.run("cp -r /shared/checkout /root/")
    for wanted, is_wheel in (("/root/checkout", False), ("/shared/new/boxnet-*.whl", True)):
        operator.run(f"{OFFLINE}; /opt/boxnet/bin/pip install {wanted}; /opt/boxnet/bin/pip check")
        [installed] = operator.root.glob("opt/boxnet/lib/*/site-packages/boxnet-*")
        assert ("+box" in installed.name) == is_wheel
        operator.run("boxnet box --help; boxnet publish --help; boxnet lab --help")


def check_decodes(folder, program):
    """A box that `program` runs gets coded stripes alone, so the kernel makes every byte."""
    with Swarm(folder) as swarm:
        video = swarm.publish(clip_as())
        coded_holders(swarm, video, 1)
        box = swarm.add_box()
        box.argv[: len(swarm.program)] = program
        swarm.start()
        swarm.server.stop()
        assert box.download(video) == video.data
        assert (box.stats()["codec"], box.stats()["bytes_from_server"]) == ("native", 0)


def test_the_arm64_package_runs_with_the_neon_kernel(tmp_path):
    package = build_package(tmp_path, build_wheel(tmp_path, "aarch64"), "arm64", "3.11")
    root = unpack_debian(tmp_path / "root", ARM_PYTHON)
    subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
    libraries = root / "usr/lib/boxnet"
    subprocess.run([sys.executable, "-m", "compileall", "-q", libraries], check=True)  # as postinst
    # The processor of a Raspberry Pi 3. qemu looks for each absolute path under `root` first.
    python = [need_program("qemu-aarch64"), "-cpu", "cortex-a53", "-L", root]
    python += [root / "usr/bin/python3", "-IS"]
    show = f"import sys; sys.path.append({str(libraries)!r}); import boxnet.coding as coding; "
    show += "print(coding.load_codec().kernel)"
    assert subprocess.check_output([*python, "-c", show], text=True) == "neon\n"
    check_decodes(tmp_path / "swarm", [*python, root / "usr/bin/boxnet"])


def test_the_same_wheel_runs_on_the_newest_python(shared, tmp_path):
    subprocess.run([os.environ["NEWEST_PYTHON"], "-m", "venv", tmp_path / "venv"], check=True)
    [wheel] = shared.glob("new/*.whl")
    pip("install", "--only-binary", ":all:", wheel, python=Path(tmp_path, "venv/bin/python"))
    check_decodes(tmp_path / "swarm", [tmp_path / "venv/bin/boxnet"])
