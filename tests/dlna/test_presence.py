"""Who finds the box and who is answered, as its networks come and go."""

import asyncio
import socket

import aiohttp
import pytest
from zeroconf import DNSIncoming, DNSOutgoing, DNSQuestion

from boxnet import limits
from boxnet.dlna import daemon
from boxnet.dlna.homes import find_homes
from tests.dlna.home import (
    BOX,
    BOX_OUTSIDE,
    NEIGHBOUR,
    PORT,
    TELEVISION,
    URL,
    client_on,
    datagrams_on,
)
from tests.support.waiting import until

GROUP = ("239.255.255.250", 1900)
SERVER = "urn:schemas-upnp-org:device:MediaServer:1"
DESCRIPTION = "/dlna/description.xml"


def search(target=SERVER):
    return f'M-SEARCH * HTTP/1.1\r\nMAN: "ssdp:discover"\r\nST: {target}\r\n\r\n'.encode()


def question():
    asking = DNSOutgoing(0, multicast=False)
    asking.add_question(DNSQuestion("_http._tcp.local.", 12, 1))
    return asking.packets()[0]


async def receive(udp):
    return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(udp, 2048), 30)


async def hear(udp, **wanted):
    while True:
        lines = (await receive(udp)).decode("latin-1").split("\r\n")[1:-2]
        headers = dict(line.split(": ") for line in lines)
        if wanted.items() <= headers.items():
            return headers


def waiting_at(udp):
    count = 0
    with pytest.raises(BlockingIOError):
        while udp.recv(2048):
            count += 1
    return count


def overhearing(home):
    udp = datagrams_on(home.television, *GROUP)
    membership = socket.inet_aton(GROUP[0]) + socket.inet_aton(TELEVISION)
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    return udp


async def status(client, url, method="GET", **options):
    async with client.request(method, url, **options) as answer:
        return answer.status


async def test_it_is_announced_found_and_withdrawn_under_one_name(home, videos):
    group, asker, names = overhearing(home), datagrams_on(home.television), []
    for box in (b"one", b"one", b"two"):
        async with home.serving(videos, box=box):
            alive = await hear(group, NTS="ssdp:alive", NT=SERVER)
            for wrong in (b"", b"M-SEARCH * HTTP/1.1\r\n\xff", search("urn:printer:1")):
                asker.sendto(wrong, GROUP)
            asker.sendto(search(), GROUP)
            found = await hear(asker)
        await hear(group, NTS="ssdp:byebye", USN=alive["USN"])
        assert (found["ST"], found["USN"]) == (SERVER, alive["USN"])
        assert found["LOCATION"] == alive["LOCATION"] == URL + DESCRIPTION
        names.append(found["USN"])
    assert names[0] == names[1] != names[2]


async def test_a_flood_of_searches_gets_few_answers_and_others_still_get_theirs(home, videos):
    flooder, other = (datagrams_on(home.television, each) for each in (TELEVISION, NEIGHBOUR))
    async with home.serving(videos):
        for _ in range(100):
            flooder.sendto(search(), GROUP)
        other.sendto(search("ssdp:all"), GROUP)
        assert len({(await hear(other))["ST"] for _ in range(5)}) == 5
    assert 0 < waiting_at(flooder) <= 2 * limits.SEARCHES_PER_HOST_SECOND


@pytest.mark.parametrize("http_host", ["127.0.0.1", ""])
async def test_only_the_home_is_answered(home, videos, television, http_host):
    outside, inside = datagrams_on(home.stranger), datagrams_on(home.television)
    async with home.serving(videos, http_host), client_on(home.stranger) as stranger:
        for message, port in ((search(), 1900), (question(), 5353)):
            for host in (BOX, BOX_OUTSIDE):
                outside.sendto(message, (host, port))
            inside.sendto(message, (BOX, port))
            answer = await receive(inside)
        assert PORT in [getattr(each, "port", 0) for each in DNSIncoming(answer).answers()]
        assert waiting_at(outside) == 0

        assert await status(television, URL + DESCRIPTION) == 200
        assert await status(television, f"{URL}/api/videos") == 200
        assert await status(stranger, URL + DESCRIPTION) == 403
        # --http :8080 has always opened the other routes to whoever reaches them.
        assert await status(stranger, f"{URL}/api/videos") == (403 if http_host else 200)
        if http_host:
            with pytest.raises(aiohttp.ClientConnectorError):
                await status(stranger, f"http://{BOX_OUTSIDE}:{PORT}/")


async def test_the_guards_of_other_routes_hold_here_too(home, videos, television):
    control, call = f"{URL}/dlna/ContentDirectory/control", {"SOAPACTION": "any"}
    refused = [{"Host": "evil.example"}, {"Origin": "http://evil.example"}, {"Via": "1.1 proxy"}]
    async with home.serving(videos):
        for headers in refused:
            assert await status(television, URL + DESCRIPTION, headers=headers) == 403
            assert await status(television, control, "POST", headers=headers | call) == 403
        assert await status(television, control, "POST", data="<a/>") == 400
        large = b" " * (limits.MAX_SOAP_BYTES + 1)
        assert await status(television, control, "POST", data=large, headers=call) == 413


async def test_it_follows_an_address_that_comes_late_and_changes(
    home, videos, television, monkeypatch, caplog
):
    monkeypatch.setattr(daemon, "_LOOK_SECONDS", 0.02)
    group, names = overhearing(home), set()
    home.box.ip("address flush dev eth0")
    async with home.serving(videos):
        assert "No television can find this box" in caplog.text
        for host in ("192.168.7.50", "192.168.7.60"):
            home.box.ip("address flush dev eth0", f"address add {host}/24 dev eth0")
            location = f"http://{host}:{PORT}{DESCRIPTION}"
            names.add((await hear(group, LOCATION=location, NT=SERVER))["USN"])
            assert await status(television, location) == 200
    assert len(names) == 1


async def test_a_port_that_is_taken_is_named_and_tried_again(home, videos, monkeypatch, caplog):
    monkeypatch.setattr(daemon, "_LOOK_SECONDS", 0.02)
    group, rival = overhearing(home), datagrams_on(home.box, "", 1900)
    async with home.serving(videos):
        assert "Cannot use UDP port 1900" in caplog.text
        rival.close()
        await hear(group, NTS="ssdp:alive")


async def test_tunnels_public_subnets_and_networks_not_chosen_are_left_out(home, videos):
    home.box.ip(
        "tuntap add vpn mode tun",
        "address add 10.8.0.2/24 dev vpn",
        "link set vpn up",
        "address add 192.168.7.9/24 dev eth0",
        "address add 10.1.0.2/24 dev eth1",
    )
    with open(home.box.open_tunnel("vpn"), "rb"), home.box.entered():  # noqa: PTH123
        await until(lambda: "state UP" in home.box.run("ip", "link", "show", "vpn"))
        assert [each.host for each in find_homes()] == [BOX, "10.1.0.2"]
    async with home.serving(videos, BOX), client_on(home.stranger) as stranger:
        with pytest.raises(aiohttp.ClientConnectorError):
            await status(stranger, f"http://10.1.0.2:{PORT}/")
