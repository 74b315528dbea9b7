"""The scheduler's constants: one set for every network. docs/results.md has their effect.

Code reads them as `tuning.NAME` at the moment of use, so that swarmlab can vary them.
"""

# The playback clock
OPENING_SECONDS = 1.0  # of video, which a player wants before it starts
START_WITHIN_SECONDS = 0.9  # the opening is due this long after the request
CAUTIOUS_OPENING_SECONDS = 1.5  # what a player is made to wait for while the server is behind
MOST_CAUTION_SECONDS = 6.0  # after the request
MAX_LEAD_SECONDS = 60.0  # bounds what an abandoned video wastes
SAFE_LEAD_SECONDS = 10.0  # beyond this, the near future is safe
PRESSURE_SECONDS = 3.0  # a block due sooner than this draws on its grant

# Sending
LEAST_NEWS_SECONDS = 0.16  # between Haves to one follower
MOST_NEWS_SECONDS = 1.5
NEWS_DIVISOR = 4  # news may wait for this part of the time that the follower has to spare
NEWS_SHARE = 0.007  # of the uplink, at most
FOLLOWERS_PER_SLOT = 4  # more would spend a slow uplink on news of what it cannot send
MIN_FOLLOWERS = 20

# Asking boxes
LEAST_PATIENCE_SECONDS = 0.6  # a source's queue gets this long, if the deadline allows
MOST_PATIENCE_SECONDS = 2.0
PROMPT_SECONDS = 0.25  # a source that sends within this has upload to spare
MIN_WINDOW_BLOCKS = 2  # one on its way and one in the queue
MAX_WINDOW_BLOCKS = 512
DOWNLINK_QUEUE_SECONDS = 0.1  # more is asked only while the downlink's queue is shorter
MIN_ALLOWANCE_BLOCKS = 24  # asked of all sources together
NARROW_MEMORY_SECONDS = 10.0  # for which a downlink that was full is shared out by deadline
DOWNLINK_PAYLOAD_SHARE = 0.9  # handshakes, offers and hashes take the rest
SPARE_SAFETY_SECONDS = 0.25  # for a tick, and for a request's round trip
OVERDRAFT_SECONDS = 1.0  # this near the server's turn, a segment may overdraw a source's window
OVERDRAFT_BLOCKS = 3
WITHHOLDING_TIMEOUTS = 3  # a source that lets this many requests run out, and never sent, is lying
PROGRESS_SECONDS = 3.0  # between reports of a fetch's place to each source

# Asking the server
SAFETY_SECONDS = 0.1  # added to the time that the server is expected to take
CUSHION_SECONDS = 1.0  # added by degrees once playback runs, for players that read ahead
CUSHION_GROWTH = 0.04  # slower than a lead grows, so that the cushion costs the server nothing
FRESH_LEAD_SECONDS = 12.0  # how far ahead the server is asked for what the swarm lacks
FRESH_SPAN_SECONDS = 4.0  # past a crowd's first gap; more would queue in front of that gap
LONE_SPEED = 8.0  # a lone viewer's pace; faster would make it a late crowd's only source
CROWD_SECONDS = 5.0  # viewers this close share out fresh stripes
PASS_ON_SECONDS = 4.0  # before a segment is due, a box takes the shares that its crowd has left
CROWD_BOXES = 12  # enough that no single uplink carries a whole segment
LEDGER_SECONDS = 30.0  # the server counts on a box to pass a stripe on for this long
UNTRIED_SERVER_SECONDS = 0.2  # what a server is expected to take before there is a link to measure
FAR_SERVER_SECONDS = 0.05  # of round trip; beyond it, CUBIC with 0.5% loss carries under 4 Mbit/s
SERVER_PATIENCE_SECONDS = 4.0  # nobody else is left to ask, so a request may wait long
YIELDING_PATIENCE_SECONDS = 1.0  # for what boxes have too, and may then be asked for
SLOW_LINK_BLOCKS = 4  # no more than this is already in the server's socket, and cannot be moved
RELIEF_PAUSE_SECONDS = 8.0  # between moves off a slow link, since those blocks then come twice
SCOUT_SEGMENTS = 8  # the tracker is asked about a gap this long before the server is
SCOUT_SECONDS = 0.24  # between looks for gaps; just under a calm tick
BUSY_WAIT_SECONDS = 0.8  # a shorter wait at the server may be a hiccup, and rescues must go on
BUSY_MEMORY_SECONDS = 4.0
STUCK_SECONDS = 1.0  # with no useful block for this long, even a busy server is asked to rescue
LEAST_RECLAIM_SECONDS = 0.3  # for the others' shares to be claimed and announced
REFER_SECONDS = 6.0  # the server's referrals are followed up only for what is due this soon
AT_FRONT_SECONDS = 5.0  # a viewer that fetched fresh stripes this lately has nobody ahead

# Neighbours
NEIGHBOURS_ALPHA = 2.0  # M = alpha ln N
MIN_NEIGHBOURS = 8
MOST_NEIGHBOURS = 32
CHOICE_SET_FACTOR = 1.5  # the choice set is this many times M
SPARE_STRIPES = 12  # holders are named until their stripes pass the 16 needed by this many
IDLE_SECONDS = 10.0  # a neighbour that gave nothing for this long is replaced
DRIFT_SECONDS = 4.0  # the tracker is told when its prediction is off by this much
GRANT_PROBES = 4  # playback caches, and as many holders, compared before one is asked for a grant
YOUNG_SWARM_VIEWERS = 4  # Viennot's v_S, for which the paper gives no figure
CACHE_HEADROOM = 0.5  # of a bitrate; a playback cache with no more to spare loses its precedence
SLICE_SOURCES = 4  # for a fetch of given stripes
AHEAD_SEGMENTS = 1  # Viennot's "sufficiently ahead"
HANDSHAKES_SECONDS = 0.04  # of an uplink, that the first links of a search may take at once
LEAST_HANDSHAKES = 5
DIAL_SHARE = 0.3  # of the uplink, for handshakes with new neighbours
DIALLED_AT_ONCE = 4
SEARCH_SECONDS = 2.0  # between searches; doubled by each that finds nobody
MOST_SEARCH_SECONDS = 16.0
REFERRED_SEARCH_SECONDS = 0.5  # a referral names a box that has what is lacking
MOST_SEARCH_WAIT_SECONDS = 0.35  # the server is not kept waiting longer for a search
SHORTAGE_SECONDS = 2.0  # for which one rescue or gap counts as a shortage of sources
AVOID_SECONDS = 20.0  # before a box that was dropped, or dropped this one, is followed again
GRANT_RETRY_SECONDS = 10.0  # after a refusal

# Zones
OWN_ZONE_SHARE = 0.8  # of a box's neighbours, where its zone has that many
IMPORT_HEAD_START_SECONDS = 4.0  # for an import to be passed on inside the zone
IMPORT_SECONDS = 0.9  # this near the server's turn, a segment may come from any zone

# Helper boxes
HELP_EFFICIENCY = 0.9  # Zhao's sqrt(1 - eps): upload is sought for 1.23 times the demand
HELP_LEAST_VIEWERS = 3  # with fewer, a helper would give hardly more than it takes
HELP_FAN_OUT = 6  # a helper's slice is thin enough for it to serve at least this many
HELP_LEAD_SECONDS = 8.0  # a helper stays this far ahead of the foremost viewer
HELP_CATCH_UP_SPEED = 1.5  # faster, and helpers would take the upload that viewers lack
HELP_START_SECONDS = 3.0  # for finding sources, before its first segment is due

# Pre-seeding
PRESEED_GRACE_SECONDS = 30.0  # boxes get this long to send a stripe, before the server does
