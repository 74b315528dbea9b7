"""GUPnP as a control point at the given address, under the system's Python. It prints JSON."""

import json
import sys

import gi

gi.require_version("GUPnP", "1.6")
gi.require_version("GUPnPAV", "1.0")
from gi.repository import Gio, GLib, GObject, GUPnP, GUPnPAV  # noqa: E402

loop, learned = GLib.MainLoop(), {}


def call(service, name, wanted, **arguments):
    action = GUPnP.ServiceProxyAction.new_from_list(name, [*arguments], [*arguments.values()])
    service.call_action(action, None)
    return action.get_result_list([wanted], [GObject.TYPE_STRING])[1][0]


def describe(_, item):
    files = [
        [each.get_protocol_info().get_mime_type(), each.get_uri()] for each in item.get_resources()
    ]
    learned["items"][item.get_title()] = files


def found(_, device):
    directory = device.get_service("urn:schemas-upnp-org:service:ContentDirectory:1")
    manager = device.get_service("urn:schemas-upnp-org:service:ConnectionManager:1")
    learned.update(udn=device.get_udn(), items={})
    learned["protocols"] = call(manager, "GetProtocolInfo", "Source")
    criteria = 'upnp:class derivedfrom "object.item.videoItem"'
    page = {"Filter": "*", "StartingIndex": 0, "RequestedCount": 0, "SortCriteria": "+dc:title"}
    parser = GUPnPAV.DIDLLiteParser()
    parser.connect("item-available", describe)
    parser.parse_didl(
        call(directory, "Search", "Result", ContainerID="0", SearchCriteria=criteria, **page)
    )

    def introspected(_, result):
        learned["actions"] = directory.introspect_finish(result).list_action_names()
        directory.add_notify("SystemUpdateID", GObject.TYPE_UINT, told)
        directory.set_subscribed(True)

    def told(_, name, value, *data):
        learned["event"] = [value, int(call(directory, "GetSystemUpdateID", "Id"))]
        loop.quit()

    directory.introspect_async(None, introspected)
    found.directory = directory  # or its subscription would end with this function


context = GUPnP.Context.new_for_address(Gio.InetAddress.new_from_string(sys.argv[1]), 0, 1)
point = GUPnP.ControlPoint.new(context, "urn:schemas-upnp-org:device:MediaServer:1")
point.connect("device-proxy-available", found)
point.set_active(True)
GLib.timeout_add_seconds(30, loop.quit)
loop.run()
print(json.dumps(learned))
