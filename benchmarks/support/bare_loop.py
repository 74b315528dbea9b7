"""The least that this stack can do to move a file: uvloop, TLS, msgpack, blake3 and the disk.

It has none of boxnet's code, no requests, no threads and no reader, and writes one file.
"""

import asyncio
import multiprocessing
import socket
import ssl
import subprocess
import time

import msgpack
import uvloop
from blake3 import blake3

from benchmarks.support.processes import cpu_seconds

_MESSAGE_BYTES = 256 * 1024


class _Receiver(asyncio.Protocol):
    def __init__(self, file, hashes):
        self.done = asyncio.get_running_loop().create_future()
        self._file, self._hashes = file, hashes[::-1]
        self._unpacker = msgpack.Unpacker()

    def data_received(self, data):
        self._unpacker.feed(data)
        for blocks in self._unpacker:
            for block in blocks:
                assert blake3(block).digest() == self._hashes.pop()
            self._file.write(b"".join(blocks))

    def connection_lost(self, error):
        self.done.set_result(not self._hashes)


async def _send(listening, context, path, block_bytes):
    async def pour(_, writer):
        with path.open("rb", buffering=0) as file:
            count = _MESSAGE_BYTES // block_bytes
            while blocks := [block for _ in range(count) if (block := file.read(block_bytes))]:
                writer.write(msgpack.packb(blocks))
                await writer.drain()
        writer.close()

    await (await asyncio.start_server(pour, sock=listening, ssl=context)).serve_forever()


async def _receive(address, context, file, hashes):
    loop, receiver = asyncio.get_running_loop(), _Receiver(file, hashes)
    await loop.create_connection(lambda: receiver, *address, ssl=context, server_hostname="bare")
    assert await receiver.done, "The bare loop lost blocks."


def move(path, block_bytes, folder):
    """Seconds, and CPU seconds of both ends."""
    key, certificate, copy = folder / "bare.key", folder / "bare.pem", folder / "bare.copy"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=bare"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    serving = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    serving.load_cert_chain(certificate, key)
    with path.open("rb") as file:
        hashes = [blake3(block).digest() for block in iter(lambda: file.read(block_bytes), b"")]
    with socket.create_server(("127.0.0.1", 0)) as listening, copy.open("wb", buffering=0) as file:
        sender = multiprocessing.get_context("fork").Process(
            target=lambda: uvloop.run(_send(listening, serving, path, block_bytes)), daemon=True
        )
        sender.start()
        trusting = ssl.create_default_context(cafile=certificate)
        cpu_before, began = time.process_time(), time.monotonic()
        uvloop.run(_receive(listening.getsockname(), trusting, file, hashes))
        seconds = time.monotonic() - began
        cpu = time.process_time() - cpu_before + cpu_seconds(sender.pid)
        sender.terminate()
        sender.join()
    copy.unlink()
    return seconds, cpu
