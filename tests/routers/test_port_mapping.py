"""A port mapping's life against miniupnpd, with renewals sped up."""

import signal
import subprocess
import sys

import pytest

from boxnet.cli.port_mapping import check_mappable
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address
from tests.support.homes import BOX_PORT
from tests.support.swarm import wait_until

KEEP_MAPPED = f"""
import asyncio, logging, signal
from boxnet.wire import upnp
from boxnet.wire.network import Address

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
logging.basicConfig(level="WARNING")
upnp.SEARCH_SECONDS = 0.6
mapping = upnp.PortMapping(Address("", {BOX_PORT}), lambda port: print("mapped", port), 0.1)
try:
    asyncio.run(mapping.run())
except KeyboardInterrupt:
    pass
"""


def test_a_mapping_waits_for_the_router_and_outlives_its_restart(home, tmp_path):
    log = tmp_path / "log"
    with log.open("wb") as file:
        argv = [*home.machine.prefix, sys.executable, "-u", "-c", KEEP_MAPPED]
        process = subprocess.Popen(argv, stdout=file, stderr=file)
    try:
        wait_until(log.read_text)
        assert "no router answers UPnP" in log.read_text()
        assert f"forward TCP port {BOX_PORT}" in log.read_text()
        home.start_upnp()
        wait_until(lambda: log.read_text().count(f"mapped {BOX_PORT}") >= 3)
        assert len(home.mappings()) == 1
        assert log.read_text().count("no router answers") == 1

        home.stop_upnp()
        assert home.mappings() == []
        home.start_upnp()
        wait_until(home.mappings)
        renewals = log.read_text().count("mapped 7")
        wait_until(lambda: log.read_text().count("mapped 7") > renewals)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert home.mappings() == []
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


def test_options_that_defeat_upnp_are_refused():
    check_mappable(Address("", BOX_PORT), None)
    with pytest.raises(BoxnetError, match="--advertise"):
        check_mappable(Address("", BOX_PORT), Address("", 17402))
    for host in ("127.0.0.1", "fd00::1"):
        with pytest.raises(BoxnetError, match="--listen"):
            check_mappable(Address(host, BOX_PORT), None)
