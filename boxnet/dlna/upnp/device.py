"""Who this media server is. All of it follows from the box's id, so it outlives a restart."""

import re
import socket
from dataclasses import dataclass
from uuid import UUID, uuid5

from boxnet.dlna.access import PREFIX
from boxnet.dlna.upnp.markup import branch, leaves
from boxnet.dlna.upnp.services import SERVICES, SPEC_VERSION, Service

DESCRIPTION_PATH = f"{PREFIX}/description.xml"
SERVER = "Linux/1 DLNADOC/1.50 UPnP/1.0 boxnet/1"  # sets look for the two in the middle
SAMSUNG_NAMESPACE = "http://www.sec.co.kr/"
_KIND = "urn:schemas-upnp-org:device:MediaServer:1"
_UUID_NAMESPACE = UUID("6f1d7c0e-52b4-4b8e-9a57-3c1e0b7d94a2")


@dataclass(frozen=True)
class Device:
    udn: str
    name: str  # as a set shows it; also a label of mDNS, so short and without dots
    host_name: str

    @classmethod
    def of(cls, box: bytes) -> "Device":
        machine = re.sub(r"\..*|[^A-Za-z0-9-]", "", socket.gethostname())[:32]
        udn, short_id = f"uuid:{uuid5(_UUID_NAMESPACE, box.hex())}", box.hex()[:6]
        return cls(udn, f"boxnet on {machine} ({short_id})", f"boxnet-{short_id}.local")

    @property
    def unique_names(self) -> dict[str, str]:
        """By each thing that may be searched for."""
        kinds = ("upnp:rootdevice", _KIND, *(service.urn for service in SERVICES))
        return {self.udn: self.udn} | {kind: f"{self.udn}::{kind}" for kind in kinds}

    def describe(self) -> str:
        about = {
            "deviceType": _KIND,
            "friendlyName": self.name,
            "manufacturer": "boxnet",
            "modelDescription": "Peer-to-peer video on demand",
            "modelName": "boxnet",
            "UDN": self.udn,
            "dlna:X_DLNADOC": "DMS-1.50",
            "sec:ProductCap": "smi,getMediaInfo.sec,getCaptionInfo.sec",
        }
        services = branch("serviceList", map(_listed, SERVICES))
        device = branch("device", [*leaves(about), services, *leaves({"presentationURL": "/"})])
        namespaces = {
            "xmlns": "urn:schemas-upnp-org:device-1-0",
            "xmlns:dlna": "urn:schemas-dlna-org:device-1-0",
            "xmlns:sec": f"{SAMSUNG_NAMESPACE}dlna",
        }
        return branch("root", [SPEC_VERSION, device], namespaces)


def _listed(service: Service) -> str:
    fields = {
        "serviceType": service.urn,
        "serviceId": f"urn:upnp-org:serviceId:{service.name}",
        "SCPDURL": service.path("description.xml"),
        "controlURL": service.path("control"),
        "eventSubURL": service.path("events"),
    }
    return branch("service", leaves(fields))
