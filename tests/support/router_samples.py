"""What routers say, written out from the standards."""

from boxnet.wire.mapping.leases import Wish

WISH = Wish("192.168.1.20", 7402, "192.168.1.1", b"twelve bytes")
PCP_ANSWER = (
    bytes.fromhex("02810000 00000e10 00000005")
    + bytes(12)
    + WISH.token
    + bytes.fromhex("06000000 1cea a028 00000000 00000000 0000ffff 0b000001")
)
NAT_PMP_ADDRESS = bytes.fromhex("00800000 00000005 0b000001")
NAT_PMP_MAPPING = bytes.fromhex("00820000 00000005 1cea a028 00000e10")
NAT_PMP_OTHER_VERSION = bytes.fromhex("00810001 00000005")


def search_answer(location):
    return (
        "HTTP/1.1 200 OK\r\nCACHE-CONTROL: max-age=120\r\nEXT:\r\nUSN: uuid:1::upnp:rootdevice\r\n"
        f"ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\nLocation: {location}\r\n\r\n"
    ).encode()


def description(base=None):
    """With a name that is neither escaped nor UTF-8, padding, and a connection not in use."""
    services = "".join(
        f"<service><serviceType>urn:schemas-upnp-org:service:{kind}:1</serviceType>"
        f"<SCPDURL>/missing.xml</SCPDURL><controlURL>{url}</controlURL></service>"
        for kind, url in (
            ("Layer3Forwarding", "/missing"),
            ("WANPPPConnection", "/unused"),
            ("WANIPConnection", "ctl/IPConn"),
        )
    )
    return (
        '\r\n<?xml version="1.0"?><root xmlns="urn:schemas-upnp-org:device-1-0">'
        + f"<URLBase>{base}</URLBase>" * bool(base)
        + "<device><friendlyName>Léa & Tom</friendlyName><deviceList><device>"
        + f"<serviceList>{services}</serviceList></device></deviceList></device></root>\0"
    ).encode("latin-1")


def action_answer(**values):
    fields = "".join(f"<{name}>{value}</{name}>" for name, value in values.items())
    return (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
        f"<Response>{fields}</Response></s:Body></s:Envelope>"
    ).encode()
