"""The cost of an announce to opentracker over UDP, its cheapest protocol, on loopback."""

import socket
import struct
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.support.crowd import core_of_its_own
from benchmarks.support.processes import cpu_seconds, resident_mb

CONNECT = struct.pack(">QII", 0x41727101980, 0, 0)
ANNOUNCE = struct.Struct(">8sII20s20sQQQIIIiH")
WANTED_PEERS = 32
IN_FLIGHT = 32


def measure(holdings, searches, seconds):
    """`holdings` and `searches` are pairs of a box's number and a video's id."""
    with (
        tempfile.TemporaryDirectory() as name,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client,
    ):
        Path(name).chmod(0o755)  # it drops its privileges
        videos = {video[:20].hex() for _, video in holdings + searches}
        Path(name, "list").write_text("".join(f"{each}\n" for each in videos))
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        address = ["-i", "127.0.0.1", "-p", str(port), "-P", str(port)]
        with core_of_its_own():
            process = subprocess.Popen(
                ["opentracker", *address, "-d", name, "-u", "nobody", "-w", "list"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        try:
            client.connect(("127.0.0.1", port))
            client.settimeout(5)
            token = _connect(client, holdings[0])
            _exchange(client, [_announce(token, *each, left=0) for each in holdings])
            questions = [_announce(token, *each, left=1) for each in searches]
            began, cpu, count, peers = time.monotonic(), cpu_seconds(process.pid), 0, 0
            while time.monotonic() < began + seconds:
                peers += _exchange(client, questions)
                count += len(questions)
            return {
                "per_second": count / (time.monotonic() - began),
                "cpu_us": (cpu_seconds(process.pid) - cpu) / count * 1e6,
                "peers": peers / count,
                "resident_mb": resident_mb(process.pid),
            }
        finally:
            process.kill()
            process.wait()


def _connect(client, holding):
    """Until it listens, and has read its list of videos."""
    for _ in range(100):
        time.sleep(0.1)
        try:
            client.send(CONNECT)
            token = client.recv(2048)[8:16]
            client.send(_announce(token, *holding, left=0))
            if len(client.recv(2048)) > 20:
                return token
        except ConnectionError:
            continue
    raise SystemExit("opentracker does not answer announces.")


def _announce(token, box, video, left):
    peer = b"%020d" % box
    return ANNOUNCE.pack(token, 1, 0, video[:20], peer, 0, left, 0, 0, 0, 0, WANTED_PEERS, box + 1)


def _exchange(client, questions):
    """Returns how many peers were named."""
    peers = 0
    for start in range(0, len(questions), IN_FLIGHT):
        sent = [client.send(each) for each in questions[start : start + IN_FLIGHT]]
        peers += sum((len(client.recv(2048)) - 20) // 6 for _ in sent)
    return peers
