"""A snapshot of how a box is reached, for its page."""

from boxnet.box.api import AddressStatistics, LinkStatistics, MeetingStatistics
from boxnet.box.links.peers import Peers
from boxnet.wire.lookout import Lookout


def of_meeting(lookout: Lookout, reachable: bool | None, peers: Peers) -> MeetingStatistics:
    addresses = tuple(
        AddressStatistics(
            site.host, site.router.value, reachable if site is lookout.main else site.open_port > 0
        )
        for site in lookout.sites
    )
    links = tuple(
        LinkStatistics(box.hex()[:8], peers.meetings.way_of(link).label)
        for box, link in peers.links.items()
    )
    return MeetingStatistics(addresses, links, peers.meetings.failures)
