"""The two services of a media server, as the UPnP Forum defines their actions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from boxnet.dlna.access import PREFIX
from boxnet.dlna.upnp.markup import branch, leaf, leaves

SPEC_VERSION = branch("specVersion", leaves({"major": 1, "minor": 0}))


class Variable(NamedTuple):
    name: str
    kind: str = "string"
    allowed: tuple[str, ...] = ()
    is_evented: bool = False


class Action(NamedTuple):
    """Arguments by name, in the order in which they are sent."""

    takes: Mapping[str, Variable]
    gives: Mapping[str, Variable]


@dataclass(frozen=True, eq=False)
class Service:
    name: str
    actions: Mapping[str, Action]

    @property
    def urn(self) -> str:
        return f"urn:schemas-upnp-org:service:{self.name}:1"

    def path(self, part: str) -> str:
        return f"{PREFIX}/{self.name}/{part}"

    def describe(self) -> str:
        variables = dict.fromkeys(
            variable
            for action in self.actions.values()
            for variable in (*action.takes.values(), *action.gives.values())
        )
        actions = branch("actionList", (_action(*each) for each in self.actions.items()))
        table = branch("serviceStateTable", map(_variable, variables))
        namespace = {"xmlns": "urn:schemas-upnp-org:service-1-0"}
        return branch("scpd", [SPEC_VERSION, actions, table], namespace)


def _action(name: str, action: Action) -> str:
    arguments = (
        branch("argument", leaves({"name": key, "direction": way, "relatedStateVariable": of.name}))
        for way, listed in (("in", action.takes), ("out", action.gives))
        for key, of in listed.items()
    )
    return branch("action", [leaf("name", name), branch("argumentList", arguments)])


def _variable(variable: Variable) -> str:
    inside = leaves({"name": variable.name, "dataType": variable.kind})
    if variable.allowed:
        values = (leaf("allowedValue", each) for each in variable.allowed)
        inside.append(branch("allowedValueList", values))
    return branch("stateVariable", inside, {"sendEvents": "yes" if variable.is_evented else "no"})


def _argument(name: str, kind: str = "string", allowed: str = "") -> Variable:
    return Variable(f"A_ARG_TYPE_{name}", kind, tuple(allowed.split()))


_OBJECT, _COUNT = _argument("ObjectID"), _argument("Count", "ui4")
_WHICH_PAGE = {
    "Filter": _argument("Filter"),
    "StartingIndex": _argument("Index", "ui4"),
    "RequestedCount": _COUNT,
    "SortCriteria": _argument("SortCriteria"),
}
_PAGE = {
    "Result": _argument("Result"),
    "NumberReturned": _COUNT,
    "TotalMatches": _COUNT,
    "UpdateID": _argument("UpdateID", "ui4"),
}
_FLAG = _argument("BrowseFlag", allowed="BrowseMetadata BrowseDirectChildren")

CONTENT_DIRECTORY = Service(
    "ContentDirectory",
    {
        "GetSearchCapabilities": Action({}, {"SearchCaps": Variable("SearchCapabilities")}),
        "GetSortCapabilities": Action({}, {"SortCaps": Variable("SortCapabilities")}),
        "GetSystemUpdateID": Action({}, {"Id": Variable("SystemUpdateID", "ui4", is_evented=True)}),
        "Browse": Action({"ObjectID": _OBJECT, "BrowseFlag": _FLAG, **_WHICH_PAGE}, _PAGE),
        "Search": Action(
            {"ContainerID": _OBJECT, "SearchCriteria": _argument("SearchCriteria"), **_WHICH_PAGE},
            _PAGE,
        ),
    },
)

_CONNECTION = _argument("ConnectionID", "i4")
_STATUSES = "OK ContentFormatMismatch InsufficientBandwidth UnreliableChannel Unknown"

CONNECTION_MANAGER = Service(
    "ConnectionManager",
    {
        "GetProtocolInfo": Action(
            {},
            {
                "Source": Variable("SourceProtocolInfo", is_evented=True),
                "Sink": Variable("SinkProtocolInfo", is_evented=True),
            },
        ),
        "GetCurrentConnectionIDs": Action(
            {}, {"ConnectionIDs": Variable("CurrentConnectionIDs", is_evented=True)}
        ),
        "GetCurrentConnectionInfo": Action(
            {"ConnectionID": _CONNECTION},
            {
                "RcsID": _argument("RcsID", "i4"),
                "AVTransportID": _argument("AVTransportID", "i4"),
                "ProtocolInfo": _argument("ProtocolInfo"),
                "PeerConnectionManager": _argument("ConnectionManager"),
                "PeerConnectionID": _CONNECTION,
                "Direction": _argument("Direction", allowed="Input Output"),
                "Status": _argument("ConnectionStatus", allowed=_STATUSES),
            },
        ),
    },
)

SERVICES = (CONTENT_DIRECTORY, CONNECTION_MANAGER)
