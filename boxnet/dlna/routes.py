"""The routes of the media server, all under /dlna/."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial

from aiohttp import web

from boxnet import limits
from boxnet.box.api import Videos
from boxnet.dlna.access import origin_of
from boxnet.dlna.directory.content import ContentDirectory
from boxnet.dlna.files.offers import SOURCE_PROTOCOLS
from boxnet.dlna.files.routes import file_routes
from boxnet.dlna.upnp import soap
from boxnet.dlna.upnp.device import DESCRIPTION_PATH, Device
from boxnet.dlna.upnp.events import Events
from boxnet.dlna.upnp.markup import xml_answer
from boxnet.dlna.upnp.services import CONNECTION_MANAGER, CONTENT_DIRECTORY, Service
from boxnet.dlna.upnp.soap import Call, CallError, Code
from boxnet.tasks import Tasks

_Perform = Callable[[Call, str], Awaitable[Sequence[object]]]  # the text is what links start with
_CONNECTION = "0"  # the one that stands for all, where none is ever prepared


def dlna_routes(device: Device, videos: Videos, tasks: Tasks) -> list[web.RouteDef]:
    directory = ContentDirectory(device.name, videos)
    return [
        web.get(DESCRIPTION_PATH, partial(_send, device.describe())),
        *_service_routes(CONTENT_DIRECTORY, directory.call, Events(directory.state, tasks)),
        *_service_routes(CONNECTION_MANAGER, _manage_connections, Events(_connections, tasks)),
        *file_routes(videos),
    ]


def _service_routes(service: Service, perform: _Perform, events: Events) -> list[web.RouteDef]:
    return [
        web.get(service.path("description.xml"), partial(_send, service.describe())),
        web.post(service.path("control"), partial(_control, service, perform)),
        web.route("SUBSCRIBE", service.path("events"), events.subscribe),
        web.route("UNSUBSCRIBE", service.path("events"), events.unsubscribe),
    ]


async def _send(xml: str, request: web.Request) -> web.Response:
    return xml_answer(xml)


async def _control(service: Service, perform: _Perform, request: web.Request) -> web.Response:
    # Another site's page cannot send this header without asking first.
    if "SOAPACTION" not in request.headers:
        raise web.HTTPBadRequest(text="A call needs a SOAPACTION header.\n")
    try:
        async with asyncio.timeout(limits.UPNP_ANSWER_SECONDS):
            data = await request.clone(client_max_size=limits.MAX_SOAP_BYTES).read()
    except TimeoutError:
        raise web.HTTPRequestTimeout(text="The call took too long to arrive.\n") from None
    except web.RequestPayloadError:
        raise web.HTTPBadRequest(text="The call is not encoded as its headers say.\n") from None
    try:
        call = soap.parse_call(service, data)
        values = await perform(call, origin_of(request))
    except CallError as error:
        return xml_answer(soap.fault(error), status=500)
    return xml_answer(soap.result(service, call.action, values))


def _connections() -> Mapping[str, object]:
    return {
        "SourceProtocolInfo": SOURCE_PROTOCOLS,
        "SinkProtocolInfo": "",
        "CurrentConnectionIDs": _CONNECTION,
    }


async def _manage_connections(call: Call, origin: str) -> Sequence[object]:
    match call.action:
        case "GetProtocolInfo":
            return [SOURCE_PROTOCOLS, ""]
        case "GetCurrentConnectionIDs":
            return [_CONNECTION]
    if call.arguments["ConnectionID"] != _CONNECTION:
        raise CallError(Code.NO_SUCH_CONNECTION, "There is no such connection.")
    return [-1, -1, "", "", -1, "Output", "OK"]
