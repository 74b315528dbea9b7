"""When a box asks the server for blocks of a segment, and for which.

The server sends two things: rank that boxes will not deliver in time, and what no box has. A stall
is always worse than a server byte, so the first rule overrides the rest.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from boxnet import bits
from boxnet.policy import crowd, tuning


class Segment(NamedTuple):
    """An unfinished segment. Sets of stripes are bits."""

    due_seconds: float
    missing: int  # rank
    unasked: int  # the part of that rank which nobody has been asked for
    wanted: int  # stripes that would be of use
    assured: int  # of those, the ones that the server or the own disk is sending
    asked_of_boxes: int  # and the ones that boxes are expected to send
    in_swarm: int  # stripes that this box holds, has asked for, or is offered
    uncovered: int  # the rank that all of those together still lack
    claim_failed: bool  # it was claimed a while ago, and the crowd should have had it by now
    is_next: bool  # no earlier one is lacking
    too_far: bool  # ahead, to be fetched fresh from the server


class Situation(NamedTuple):
    """The fetch that wants the segment."""

    margin_seconds: float  # see `deadlines.margin`
    starting: bool  # playback has not begun
    pressed: bool  # the next segment is nearly the server's to send
    in_crowd: bool  # other boxes want the same video now
    others_ahead_seconds: Sequence[float]  # how far the playhead of each neighbour is ahead
    searching: bool  # sources or the link to the server may yet come
    server_busy: bool  # requests have lately queued there
    stuck: bool  # nothing useful has come for a while
    downlink_full: bool  # blocks queue on this box's own line


class Room(NamedTuple):
    """Blocks that may still be asked for."""

    downlink: int  # before they would queue on this box's own line
    server: int  # before they would pass what the server delivers promptly
    one_segment: int  # before the server would owe more than that
    claimed: int  # blocks for which the server's answer is still to come


class Rule(Enum):
    LAST_SAFE_MOMENT = 1
    ALREADY_ASKED = 2
    IF_SERVER_HAS_TIME = 3  # after all that it owes a crowd
    BOXES_HAVE_IT = 4
    OTHERS_GO_FIRST = 5
    LOOK_FURTHER = 6
    NO_ROOM = 7
    CLAIM_A_SHARE = 8
    NOBODY_HAS_IT = 9

    @property
    def finds_gap(self) -> bool:
        """Whether it is up to this box to find a segment that its sources lack."""
        return self.value >= Rule.LOOK_FURTHER.value


class Decision(NamedTuple):
    rule: Rule
    stripes: int = 0  # to ask for now
    claim: int = 0  # blocks, of which the server hands out those that the crowd lacks


def decide(segment: Segment, fetch: Situation, room: Room) -> Decision:
    late = segment.due_seconds <= fetch.margin_seconds
    starts_playback = fetch.starting and segment.due_seconds <= tuning.START_WITHIN_SECONDS
    unasked = segment.wanted & ~segment.assured & ~segment.asked_of_boxes
    lacking = min(segment.uncovered, segment.unasked)

    # Rescues would swamp a busy server, so a crowd then shares what is late like any other gap.
    if late and (fetch.stuck or not (fetch.server_busy and fetch.in_crowd)):
        # On a full downlink, a second copy of a block would only come after the first.
        coming = segment.assured | (segment.asked_of_boxes if fetch.downlink_full else 0)
        stripes = bits.lowest(segment.wanted & ~coming, segment.missing - coming.bit_count())
        has_room = room.one_segment > 0 or min(room.server, room.downlink) > 0
        if stripes and not (has_room or starts_playback or segment.is_next):
            return Decision(Rule.NO_ROOM)
        return Decision(Rule.LAST_SAFE_MOMENT if stripes else Rule.ALREADY_ASKED, stripes)
    if segment.unasked <= 0:
        return Decision(Rule.ALREADY_ASKED)
    if late and (segment.uncovered <= 0 or segment.claim_failed):
        most = max(room.server, room.one_segment if starts_playback else 0)
        stripes = bits.lowest(unasked, min(segment.unasked, most))
        return Decision(Rule.IF_SERVER_HAS_TIME, stripes, max(0, lacking - stripes.bit_count()))
    if segment.uncovered <= 0:
        return Decision(Rule.BOXES_HAVE_IT)
    if crowd.others_go_first(fetch.others_ahead_seconds, segment.due_seconds):
        return Decision(Rule.OTHERS_GO_FIRST)
    if fetch.searching or segment.too_far:
        return Decision(Rule.LOOK_FURTHER)
    # Blocks for later would share the line with those that playback is waiting for.
    sparing = fetch.server_busy or fetch.starting or fetch.pressed
    full = room.downlink <= 0 or (sparing and room.one_segment <= room.claimed)
    if full and not (late or starts_playback):
        return Decision(Rule.NO_ROOM)
    if fetch.in_crowd and (fetch.server_busy or not starts_playback):
        return Decision(Rule.CLAIM_A_SHARE, claim=lacking)
    if room.server <= 0 and not starts_playback:
        return Decision(Rule.NO_ROOM)
    return Decision(Rule.NOBODY_HAS_IT, bits.lowest(segment.wanted & ~segment.in_swarm, lacking))
