"""Every hard limit, with its reason. Tunable scheduling values are in `policy.tuning`."""

KIB = 1024
MIB = 1024 * KIB

# Videos
MIN_BLOCK_BYTES = 1 * KIB  # below this, framing would be a large share of traffic
MAX_BLOCK_BYTES = 256 * KIB  # half-second segments up to 67 Mbit/s
MAX_SEGMENT_BLOCKS = 32
MAX_STRIPES = 64  # a set of stripes is one 64-bit integer on the wire
MAX_SEGMENTS = 1 << 21  # twelve days of half-second segments
MAX_TIME_INDEX_POINTS = 2048  # keeps a manifest small however long the video is
MAX_MANIFEST_BYTES = 64 * KIB
MAX_TITLE_CHARS = 300
MAX_ATTACHMENTS = 64  # a poster and subtitles
MAX_ATTACHMENT_BYTES = 900 * KIB  # fits one frame; a feature film's subtitles take 150 KiB
MAX_CATALOG_VIDEOS = 50_000
MAX_CATALOG_PAGE_BYTES = 900 * KIB

# Links
MAX_FRAME_BYTES = 1 * MIB
MAX_STRANGER_FRAME_BYTES = 8 * KIB  # enough to enrol, and no more
MAX_LIST_ITEMS = 4096
MAX_UNSENT_BYTES = 8 * MIB  # a peer that lets more pile up is not reading
SOCKET_UNSENT_BYTES = 16 * KIB  # a control message waits for about one block
CONNECT_SECONDS = 5.0  # for each of: TCP with TLS, and the version handshake
ANSWER_SECONDS = 10.0
MAX_QUESTIONS = 256  # being answered at once, for one link
KEEPALIVE_SECONDS = 20.0
SILENCE_SECONDS = 65.0  # three missed keep-alives
MAX_CONTROL_MESSAGES_PER_SECOND = 5000  # a box at 1 Gbit/s sends about 1,000
MAX_HANDSHAKES = 256  # unfinished at once, for one listener
MAX_BOX_LINKS = 256
MAX_LINKS_PER_BOX = 4  # at a server; one, and those that a restart left half open
MAX_SERVER_LINKS = 20_000
MAX_TRACKER_LINKS = 50_000

# Box
MAX_READERS = 64
MAX_FETCHES = 80  # every reader, with room for pre-seeding and helping
MAX_NEIGHBOURS = 40  # of one fetch: more than twice the 16 holders that decoding needs
MAX_FOLLOWERS = 512
MAX_REMEMBERED_BOXES = 10_000  # banned, and again backed off
MAX_REQUEST_ITEMS = 64
OFFER_SEGMENTS = 192  # how far past its position a follower is told what a box has
MAX_QUEUED_BLOCKS = 1024  # asked for by one link and not yet sent
MAX_PATIENCE_SECONDS = 10.0  # that a request may stay in a queue
MAX_CHANNELS = 96  # of one link: every fetch of a box, and some that are closing
MAX_UNFINISHED_BYTES = 24 * MIB  # of segments being assembled, over all fetches
MAX_UNWRITTEN_BYTES = 16 * MIB  # waiting for a slow or full disk
RECENT_SEGMENT_BYTES = 4 * MIB  # kept in memory for followers just behind
MAX_LOADED_HASH_PAGES = 256  # page numbers whose hashes are in memory
MAX_SPEED = 16.0  # of playback; browsers offer no more

# Server
SERVER_CACHE_BYTES = 128 * MIB
SERVER_LOADED_VIDEOS = 1024

# Tracker
MAX_VIEWINGS = 16  # recorded for one box
MAX_HELD_RANGES = 32  # of one video on one box; the longest are reported
MAX_HELD_VIDEOS = 20_000  # of one box
MAX_ZONE_CHARS = 64

# Files that people write
MAX_CONFIG_BYTES = 1 * MIB
MAX_CSV_BYTES = 32 * MIB
MAX_INVITE_CHARS = 2048
