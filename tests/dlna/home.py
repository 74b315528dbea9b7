"""A home of namespaces that reach nothing else, and what a television says in it.

television ── box ── stranger, on a public subnet
"""

import socket
from contextlib import asynccontextmanager
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import aiohttp

from boxnet.dlna.daemon import serve_home
from boxnet.web.app import box_app
from boxnet.wire.network import Address
from tests.support.testbed.hosts import Host

BOX, TELEVISION, NEIGHBOUR = "192.168.7.2", "192.168.7.3", "192.168.7.4"
BOX_OUTSIDE, STRANGER = "11.0.0.2", "11.0.0.3"
PORT = 8080
URL = f"http://{BOX}:{PORT}"
BOX_ID = bytes(range(32))


class Home:
    def __init__(self, undo):
        self.box, self.television, self.stranger = (Host(undo) for _ in range(3))
        self._wire("eth0", BOX, self.television, TELEVISION)
        self._wire("eth1", BOX_OUTSIDE, self.stranger, STRANGER)
        self.television.ip(f"address add {NEIGHBOUR}/24 dev eth0")

    def _wire(self, device, own, other, address):
        self.box.ip(
            f"link add {device} type veth peer name eth0 netns {other.path}",
            f"address add {own}/24 dev {device}",
            f"link set {device} up",
            "link set lo up",
        )
        other.ip(
            f"address add {address}/24 dev eth0",
            "link set eth0 up",
            "link set lo up",
            f"route add default via {own}",
        )

    @asynccontextmanager
    async def serving(self, videos, host="127.0.0.1", box=BOX_ID):
        with self.box.entered():
            async with serve_home(box_app(videos), Address(host, PORT), videos, box):
                yield


def client_on(host, address=None):
    connector = aiohttp.TCPConnector(
        socket_factory=lambda found: host.socket(*found[:3]),
        local_addr=address and (address, 0),
    )
    return aiohttp.ClientSession(connector=connector)


def datagrams_on(host, address="", port=0):
    udp = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    udp.bind((address, port))
    return udp


def envelope(action, **arguments):
    inside = "".join(f"<{name}>{escape(str(each))}</{name}>" for name, each in arguments.items())
    return (
        '<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">'
        f'<s:Body><u:{action} xmlns:u="urn:schemas-upnp-org:service:ContentDirectory:1">'
        f"{inside}</u:{action}></s:Body></s:Envelope>"
    )


async def post(client, body, service="ContentDirectory", url=URL):
    """The text of each element of the answer, by its name."""
    headers = {"SOAPACTION": '"any"', "Content-Type": "text/xml"}
    async with client.post(f"{url}/dlna/{service}/control", data=body, headers=headers) as answer:
        root = ElementTree.fromstring(await answer.read())
    values = {each.tag.rpartition("}")[2]: each.text or "" for each in root.iter()}
    assert answer.status == (500 if "errorCode" in values else 200)
    return values


async def browse(client, node="0", url=URL, **arguments):
    usual = {"ObjectID": node, "BrowseFlag": "BrowseDirectChildren", "Filter": "*"}
    return await post(client, envelope("Browse", **usual | arguments), url=url)


def objects(answer):
    found = list(ElementTree.fromstring(answer["Result"]))
    assert len(found) == int(answer["NumberReturned"])
    return found


def titles(answer):
    return [each.findtext("{*}title") for each in objects(answer)]


async def crawl(client, node="0", path="", url=URL):
    """Every object, by the path of titles that leads to it."""
    found = {}
    for each in objects(await browse(client, node, url)):
        assert each.get("parentID") == node
        found[place := f"{path}/{each.findtext('{*}title')}"] = each
        if each.tag.endswith("container"):
            found |= await crawl(client, each.get("id"), place, url)
    return found


def links(item, media_type):
    return [res for res in item.findall("{*}res") if f":{media_type}" in res.get("protocolInfo")]
