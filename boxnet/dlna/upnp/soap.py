"""Calls to a service, and their answers. Sets leave out arguments, which then count as empty."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple
from xml.etree.ElementTree import Element

from boxnet.dlna.upnp.markup import branch, leaf, leaves, parse
from boxnet.dlna.upnp.services import Service
from boxnet.errors import FormatError

_ENVELOPE = {
    "xmlns:s": "http://schemas.xmlsoap.org/soap/envelope/",
    "s:encodingStyle": "http://schemas.xmlsoap.org/soap/encoding/",
}


class Code(IntEnum):
    INVALID_ACTION = 401
    INVALID_ARGUMENTS = 402
    NO_SUCH_OBJECT = 701
    NO_SUCH_CONNECTION = 706
    INVALID_SEARCH = 708
    NO_SUCH_CONTAINER = 710


class CallError(Exception):
    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Call(NamedTuple):
    action: str
    arguments: Mapping[str, str]  # exactly those that the action takes

    def number(self, name: str) -> int:
        """-1 is how some clients write the largest count."""
        text = self.arguments[name] or "0"
        if not re.fullmatch(r"-1|\+?[0-9]{1,10}", text):
            raise CallError(Code.INVALID_ARGUMENTS, f"{name} must be a whole number.")
        return (1 << 32) - 1 if text == "-1" else int(text)


def parse_call(service: Service, data: bytes) -> Call:
    try:
        called = parse(data).find("{*}Body/*")
    except FormatError as error:
        raise CallError(Code.INVALID_ACTION, str(error)) from None
    if called is None or _name(called) not in service.actions:
        raise CallError(Code.INVALID_ACTION, f"{service.name} has no such action.")
    given = {_name(each): (each.text or "").strip() for each in called}
    takes = service.actions[_name(called)].takes
    for name, variable in takes.items():
        if variable.allowed and given.get(name) not in variable.allowed:
            allowed = " or ".join(variable.allowed)
            raise CallError(Code.INVALID_ARGUMENTS, f"{name} must be {allowed}.")
    return Call(_name(called), {name: given.get(name, "") for name in takes})


def result(service: Service, action: str, values: Sequence[object]) -> str:
    """`values` are in the order of the action's definition."""
    named = dict(zip(service.actions[action].gives, values, strict=True))
    return _envelope(branch(f"u:{action}Response", leaves(named), {"xmlns:u": service.urn}))


def fault(error: CallError) -> str:
    about = leaves({"errorCode": error.code.value, "errorDescription": error})
    detail = branch("UPnPError", about, {"xmlns": "urn:schemas-upnp-org:control-1-0"})
    inside = [leaf("faultcode", "s:Client"), leaf("faultstring", "UPnPError")]
    return _envelope(branch("s:Fault", [*inside, branch("detail", [detail])]))


def _envelope(body: str) -> str:
    return branch("s:Envelope", [branch("s:Body", [body])], _ENVELOPE)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
