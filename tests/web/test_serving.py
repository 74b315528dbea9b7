import asyncio
import socket
import subprocess
import sys

import pytest
from aiohttp import web

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.web.serving import serve
from boxnet.wire.network import Address
from tests.support import waiting
from tests.support.file_videos import serving_box


def port_of(url):
    return int(url.rpartition(":")[2])


async def test_a_port_in_use_names_the_remedy(url):
    with pytest.raises(BoxnetError, match=r"in use.*--http"):
        async with serve(web.Application(), Address("127.0.0.1", port_of(url))):
            pass


async def test_a_paused_player_holds_back_the_box_but_not_its_shutdown(videos, client, large):
    video = videos.add(large)
    with socket.socket() as player:
        async with serving_box(videos) as url:
            player.connect(("127.0.0.1", port_of(url)))
            player.sendall(f"GET /videos/{video} HTTP/1.1\r\nHost: box\r\n\r\n".encode())
            await waiting.until(lambda: videos.bytes_read)
            for _ in range(10):  # every round trip lets the stream write all that it can
                await client.get(f"{url}/healthz")
            assert videos.bytes_read < 1 * limits.MIB
            assert videos.readers == 1
        assert videos.readers == 0


async def test_connections_past_the_limit_are_told_so(url, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HTTP_CONNECTIONS", 1)
    reader, first = await asyncio.open_connection("127.0.0.1", port_of(url))
    first.write(b"GET /healthz HTTP/1.1\r\nHost: box\r\n\r\n")
    assert b"200" in await reader.readline()
    reader, second = await asyncio.open_connection("127.0.0.1", port_of(url))
    assert b"Too many" in await reader.read()
    first.close()
    second.close()


async def test_a_refused_client_that_goes_on_sending_meets_no_reset(url, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HTTP_CONNECTIONS", 0)

    def ask():
        with socket.create_connection(("127.0.0.1", port_of(url))) as client:
            client.sendall(b"POST / HTTP/1.1\r\nHost: box\r\nContent-Length: 8000000\r\n\r\n")
            client.sendall(bytes(8_000_000))  # more than the kernel takes unread
            return client.makefile("rb").read()

    assert (await asyncio.to_thread(ask)).startswith(b"HTTP/1.1 503 ")


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
async def test_every_ipv6_address_means_ipv4_too():
    async with serve(web.Application(), Address("::", 0)) as served:
        _, writer = await asyncio.open_connection("127.0.0.1", served.port)
        writer.close()


async def test_a_malformed_request_is_refused_and_not_logged(url, caplog):
    reader, writer = await asyncio.open_connection("127.0.0.1", port_of(url))
    writer.write(b"GET / HTTP/1.1\r\nHost: box\r\nContent-Length: many\r\n\r\n")
    assert b" 400 " in await reader.readline()
    assert not caplog.records
    writer.close()


def test_the_endpoint_imports_nothing_heavy():
    heavy = {"numpy", "galois", "av", "scipy", "prometheus_client"}
    script = "import sys, boxnet.web.app; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "aiohttp" in loaded
    assert not heavy & loaded
