"""Writing XML in which text stays text, and reading XML from anybody."""

import re
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, ParseError

from aiohttp import web
from defusedxml.ElementTree import fromstring

from boxnet.errors import FormatError

CONTENT_TYPE = 'text/xml; charset="utf-8"'
# XML cannot hold most of these in any form, and one of them would lose a set the whole folder.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")


def leaf(name: str, value: object, attributes: Mapping[str, object] | None = None) -> str:
    """An element that holds text."""
    return branch(name, [_escaped(value)], attributes)


def leaves(values: Mapping[str, object]) -> list[str]:
    """An element for each value that is not None."""
    return [leaf(name, value) for name, value in values.items() if value is not None]


def branch(name: str, inside: Iterable[str], attributes: Mapping[str, object] | None = None) -> str:
    """An element that holds what `leaf` and `branch` have made."""
    listed = "".join(f' {key}="{_escaped(value)}"' for key, value in (attributes or {}).items())
    return f"<{name}{listed}>{''.join(inside)}</{name}>"


def document(root: str) -> bytes:
    return f'<?xml version="1.0" encoding="utf-8"?>\r\n{root}'.encode()


def xml_answer(root: str, status: int = 200) -> web.Response:
    headers = {"Content-Type": CONTENT_TYPE, "EXT": ""}
    return web.Response(status=status, body=document(root), headers=headers)


def parse(data: bytes) -> Element:
    """A DTD is refused, and with it every entity that could expand or name a file."""
    try:
        root: Element = fromstring(data.strip(b"\0 \t\r\n"), forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise FormatError("The request is not well-formed XML, or has a DTD.") from error
    return root


def _escaped(value: object) -> str:
    text = str(value)
    if not text.isprintable():
        text = _UNWRITABLE.sub(" ", text)
    return (
        text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")
    )
