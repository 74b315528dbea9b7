"""The measuring viewer itself, since other tests trust it when it reports no stall."""

import socket
import time
from types import SimpleNamespace

from boxnet.media.time_index import TimeIndex
from tests.support.swarm import wait_until
from tests.support.viewer import Viewer

SIZE, SECONDS = 10_000, 10.0


def test_it_tells_a_slow_start_from_a_stall():
    manifest = SimpleNamespace(
        time_index=TimeIndex.constant(SIZE, SECONDS), geometry=SimpleNamespace(size=SIZE)
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        viewer = Viewer(f"http://127.0.0.1:{listener.getsockname()[1]}/video", manifest)
        with listener.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(b"HTTP/1.1 206 Partial\r\nContent-Length: %d\r\n\r\n" % SIZE)
            connection.sendall(bytes(500))
            time.sleep(0.2)  # these pauses are what it must measure
            connection.sendall(bytes(600))
            wait_until(lambda: viewer.received == 1100)
            assert viewer.startup_seconds >= 0.2
            assert viewer.stall_seconds == 0
            time.sleep(1.4)
            connection.sendall(bytes(SIZE - 1100))
            viewer.finish()
    assert 0.25 < viewer.stall_seconds < viewer.seconds - 1.25
