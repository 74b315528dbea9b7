"""What is said to a UPnP router, and what is read from it. It has no I/O.

Any device in the home may answer a search. So every URL is on the host that answered, and no text
of a device's is passed on, to a request or to a person, unless it matches a narrow pattern.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit
from xml.etree.ElementTree import Element, ParseError

from aiohttp.http_exceptions import HttpProcessingError
from async_upnp_client import ssdp
from defusedxml.ElementTree import fromstring

from boxnet import limits
from boxnet.errors import FormatError, UnavailableError
from boxnet.wire.mapping.gateway import SSDP_GROUP

_GATEWAY = "urn:schemas-upnp-org:device:InternetGatewayDevice:1"  # later versions answer too
SEARCH = ssdp.build_ssdp_search_packet(SSDP_GROUP, 1, _GATEWAY)
GARBLED = "the router does not answer UPnP properly"
_CONNECTION = re.compile(r"urn:[a-z.-]{1,40}:service:WAN(IP|PPP)Connection:[0-9]")
_PATH = re.compile(r"[!-~]{0,500}")
_STRAY_AMPERSAND = re.compile(r"&(?!#?\w{1,8};)")


class Service(NamedTuple):
    kind: str
    url: str


class ActionError(UnavailableError):
    def __init__(self, code: int) -> None:
        super().__init__(f"the router refuses by UPnP (error {code})")
        self.code = code


def parse_location(data: bytes, sender: str) -> str:
    """The URL of the description, from an answer to `SEARCH`."""
    try:
        _, headers = ssdp.decode_ssdp_packet(data, None, (sender, SSDP_GROUP[1]))
        location = str(headers.get("location", ""))
        if urlsplit(location).hostname == sender:
            return _on_host(location, sender)
    except (ValueError, IndexError, HttpProcessingError) as error:
        raise FormatError(GARBLED) from error
    raise FormatError(GARBLED)


def parse_services(data: bytes, location: str) -> list[Service]:
    """The connections that a description lists. No other service, or document, is needed."""
    root, services = _parse_xml(data), []
    base = _fields(root).get("URLBase", "")
    for element in root.iter():
        fields = _fields(element) if _name(element) == "service" else {}
        if _CONNECTION.fullmatch(kind := fields.get("serviceType", "")):
            try:
                url = urljoin(urljoin(location, base), fields["controlURL"])
                # Some routers go on naming the address that they had when they left the factory.
                services.append(Service(kind, _on_host(url, urlsplit(location).hostname or "")))
            except (ValueError, KeyError):
                continue
    return services[: limits.MAX_UPNP_CONNECTIONS]


def action_request(service: Service, action: str, arguments: Mapping[str, object]) -> bytes:
    """Routers insist on the order of the arguments. No value of ours needs escaping."""
    body = "".join(f"<New{name}>{value}</New{name}>" for name, value in arguments.items())
    return (
        '<?xml version="1.0"?>\r\n<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" '
        's:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/"><s:Body>'
        f'<u:{action} xmlns:u="{service.kind}">{body}</u:{action}></s:Body></s:Envelope>\r\n'
    ).encode()


def parse_action_answer(data: bytes, status: int) -> dict[str, str]:
    values = {_name(each): (each.text or "").strip() for each in _parse_xml(data).iter()}
    if re.fullmatch("[0-9]{1,4}", code := values.get("errorCode", "")):
        raise ActionError(int(code))
    if status != 200 or "Fault" in values:
        raise FormatError(GARBLED)
    return values


def _on_host(url: str, host: str) -> str:
    parts = urlsplit(url)
    path = f"{parts.path.removeprefix('/')}?{parts.query}".removesuffix("?")
    if parts.scheme != "http" or not _PATH.fullmatch(path):
        raise ValueError("not a plain HTTP address")
    return f"http://{host}:{parts.port or 80}/{path}"


def _parse_xml(data: bytes) -> Element:
    """Routers pad their documents, and put owners' names for them in as they were typed."""
    text = data.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")
    try:
        root: Element = fromstring(_STRAY_AMPERSAND.sub("&amp;", text), forbid_dtd=True)
    except (ParseError, ValueError) as error:
        raise FormatError(GARBLED) from error
    return root


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> dict[str, str]:
    return {_name(child): (child.text or "").strip() for child in element}
