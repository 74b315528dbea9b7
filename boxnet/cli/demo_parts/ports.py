"""Loopback ports that stay the demo's own, so that a killed daemon can be started again on them."""

import socket
import sys
from contextlib import ExitStack

from boxnet.wire.network import Address
from boxnet.wire.sockets import listen_failure

HOST = "127.0.0.1"


class Ports(ExitStack):
    def exactly(self, port: int) -> int:
        try:
            return self._reserve(port)
        except OSError as error:
            raise listen_failure(Address(HOST, port), error, "--port") from None

    def preferably(self, port: int) -> int:
        try:
            return self._reserve(port)
        except OSError:
            return self.any()

    def any(self) -> int:
        return self._reserve(0)

    def _reserve(self, port: int) -> int:
        reserved = self.enter_context(socket.socket())
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind((HOST, port))
        port = int(reserved.getsockname()[1])
        if sys.platform != "linux":  # only Linux lets another process listen on a bound port
            reserved.close()
        return port
