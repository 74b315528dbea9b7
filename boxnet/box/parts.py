"""The parts of a box that every fetch works with."""

from dataclasses import dataclass, field

from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.box.meter import Meter
from boxnet.box.settings import BoxSettings
from boxnet.policy.rates import UplinkEstimate
from boxnet.runtime import Runtime
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.messages import UNLIMITED_UPLOAD, Contact
from boxnet.wire.tracker_link import TrackerLink

_RECENT_CONTACTS = 32


@dataclass
class Parts:
    runtime: Runtime
    settings: BoxSettings
    store: Store
    tracker: TrackerLink
    servers: Servers
    peers: Peers
    uplink: UplinkEstimate
    meter: Meter = field(default_factory=Meter)
    tasks: Tasks = field(default_factory=Tasks)
    contacts: dict[bytes, Contact] = field(default_factory=dict)  # to try without a tracker

    @property
    def upload(self) -> int:
        """What the box can promise, as messages state it."""
        return int(min(self.uplink.bytes_per_second, UNLIMITED_UPLOAD))

    def remember(self, contact: Contact) -> None:
        self.contacts.pop(contact.box, None)
        self.contacts[contact.box] = contact
        if len(self.contacts) > _RECENT_CONTACTS:
            del self.contacts[next(iter(self.contacts))]
