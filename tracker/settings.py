"""What the operator chooses for a tracker."""

from dataclasses import dataclass
from typing import Literal

from boxnet.limits import MAX_DESCRIPTORS
from boxnet.wire.network import Address
from tracker.swarms.reachability import Networks


@dataclass(frozen=True)
class TrackerSettings:
    listen: Address
    preseed: Literal["off-peak", "now", "off"] = "off-peak"
    grace_seconds: float = 24 * 3600.0  # an absent box's stripes are replaced after this
    advertise_within: Networks = ()  # where boxes may say that they are
    advertise: Address | None = None  # where the other trackers of a cluster send boxes
    descriptors: int = MAX_DESCRIPTORS  # that the process may have open
