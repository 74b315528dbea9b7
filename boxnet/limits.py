"""Every hard limit, with its reason. Tunable scheduling values are in `policy.tuning`."""

KIB = 1024
MIB = 1024 * KIB

# Videos
MIN_BLOCK_BYTES = 1 * KIB  # below this, framing would be a large share of traffic
MAX_BLOCK_BYTES = 256 * KIB  # half-second segments up to 67 Mbit/s
MAX_SEGMENT_BLOCKS = 32  # twice what is published; decoding grows with its square
MAX_STRIPES = 64  # a set of stripes is one 64-bit integer on the wire
MAX_SEGMENTS = 1 << 21  # twelve days of half-second segments
MAX_DURATION_SECONDS = 10**8  # keeps out infinity; the limit on segments is met long before
MAX_TIME_INDEX_POINTS = 2048  # keeps a manifest small however long the video is
MAX_MANIFEST_BYTES = 64 * KIB  # a full time index and every attachment's entry fit
MAX_TITLE_CHARS = 300  # a few lines on a television
MAX_FILE_NAME_CHARS = 255  # what common file systems allow
MAX_ATTACHMENTS = 64  # posters, their thumbnails, plots and subtitles
MAX_ATTACHMENT_BYTES = 900 * KIB  # fits one frame; a feature film's subtitles take 150 KiB
MAX_LISTED_SUBTITLES = 8  # of one video in the catalog; a player fetches all before it starts
MAX_SOUND_TRACKS = 32  # described in a manifest; a disc has no more
MAX_RUNGS = 3  # each splits the swarm
MAX_FRAGMENTS = 86_400  # of a rendition: two days, and the list fits an attachment
MAX_CONVERTED_HOURS = 24  # within MAX_FRAGMENTS, however a copied picture is cut
MAX_LISTED_SAMPLES = 100_000  # in one attachment: an hour of picture, in about 250 KiB
MAX_CATALOG_VIDEOS = 50_000  # every box keeps the catalog in memory
MAX_CATALOG_HEAD_BYTES = 8 * KIB  # the hashes take 2 KiB; the rest is room for later fields
MAX_CATALOG_PAGE_BYTES = 900 * KIB  # fits one frame

# Links
MAX_FRAME_BYTES = 1 * MIB  # four times the largest block
MAX_STRANGER_FRAME_BYTES = 8 * KIB  # enough to enrol, and no more
MAX_DESCRIPTION_BYTES = 64 * KIB  # about 170 trackers, servers and past box authorities
MAX_LIST_ITEMS = 4096  # longer lists go in several messages
MAX_REASON_CHARS = 1000  # of a refusal; a few sentences
MAX_HOST_CHARS = 253  # the longest DNS name
MAX_SERVICE_ADDRESSES = 256  # of servers, and again of trackers, that a box is told
MAX_UNSENT_BYTES = 8 * MIB  # a peer that lets more pile up is not reading
SOCKET_UNSENT_BYTES = 16 * KIB  # a control message waits for about one block
MAX_SOCKET_UNSENT_BYTES = 2 * MIB  # the same, on a link that carries that much in 4 ms
CONNECT_SECONDS = 5.0  # for each of: TCP with TLS, and the version handshake
ANSWER_SECONDS = 10.0  # that an asker waits
MAX_QUESTIONS = 256  # being answered at once, for one link
KEEPALIVE_SECONDS = 20.0  # well within the time after which routers forget a quiet link
SILENCE_SECONDS = 65.0  # three missed keep-alives
MAX_CONTROL_MESSAGES_PER_SECOND = 5000  # a box at 1 Gbit/s sends about 1,000
LISTEN_BACKLOG = 4096  # holds the rush after a restart
MAX_HANDSHAKES = 256  # unfinished at once, for one listener
MAX_BOX_LINKS = 256  # the neighbours and followers of several videos at once
MAX_LINKS_PER_BOX = 4  # at a server; one, and those that a restart left half open
MAX_SERVER_LINKS = 20_000  # twice the viewers of 4 Mbit/s that 40 Gbit/s can carry
MAX_TRACKER_LINKS = 50_000  # about 1.6 GB, and all of a core at the peak
MAX_DESCRIPTORS = 1 << 17  # asked of the system; above the most links that any daemon allows

# Meeting through routers
MAX_ROUTES = 12  # of one meeting: the LAN, two dials each way, and five punches make ten
MAX_ROUTE_DELAY_MS = 10_000  # a meeting's last route starts well before
MAX_ROUTE_DIALS = 8  # of one route, while each is reset
MEETINGS_BURST = 128  # that a box takes part in at once: a crowd that starts together
MEETINGS_PER_SECOND = 16  # after that burst; a viewer needs about 10 in all
INTRODUCTIONS_BURST = 64  # that one box may cause at once: the neighbours of several videos
INTRODUCTIONS_PER_SECOND = 4  # after that burst
MAX_MISSED_BOXES = 128  # remembered by the tracker for one box; the oldest make way

# HTTP
MAX_HTTP_CONNECTIONS = 512  # every reader, and six connections for each of many open pages
MAX_HTTP_REFUSALS = 256  # connections past that limit, kept until they have read their 503
HTTP_REFUSAL_SECONDS = 5.0  # for each of those
MAX_HTTP_BODY_BYTES = 4 * KIB  # the largest body is a playhead report or a token
MAX_HTTP_RANGES = 16  # in one header; players send one
HTTP_IDLE_SECONDS = 75.0  # without a request; longer than proxies keep a spare connection
MAX_PACED_FRAGMENT_BYTES = 8 * MIB  # held until whole; 2 s at 32 Mbit/s. Larger ones just flow
MAX_FRAGMENT_HEAD_BYTES = 1 * MIB  # the list of a fragment's samples, which takes 16 for each
MAX_JSON_ANSWER_BYTES = 128 * MIB  # read by a command: the largest catalog, in any script
MAX_DASHBOARD_ROWS = 500  # in one answer, of about 150 kB
MAX_DASHBOARD_SEARCH_WORDS = 8  # each is looked for in every row

# Televisions
MAX_SSDP_DATAGRAM_BYTES = 2 * KIB  # a search takes about 200
SEARCHES_PER_HOST_SECOND = 10  # answered; a set repeats each of a few searches three times
SEARCHES_PER_SECOND = 50  # answered on one network
MAX_SOAP_BYTES = 16 * KIB  # a call that names every property it wants takes 3
MAX_SEARCH_TOKENS = 100  # about 20 comparisons, each made with every title
MAX_BROWSED_OBJECTS = 1000  # in one answer, of about 2 MB; sets ask for the rest
MAX_SUBSCRIPTIONS = 64  # to one service
MAX_HOST_SUBSCRIPTIONS = 4  # of those, for one address; its oldest makes way
MAX_SUBSCRIPTION_SECONDS = 1800  # without being renewed; what UPnP recommends
MAX_JOINED_SOUND_TRACKS = 4  # in a file for a set; all are fetched, whichever is heard
MAX_JOINED_PIECE_BYTES = 8 * MIB  # held whole; under a second of one track

# Box
MAX_READERS = 64  # a household's players, each with several ranges open
MAX_PLAYERS = 32  # of renditions, remembered between requests; idle ones make way
MAX_FETCHES = 80  # every reader, with room for pre-seeding and helping
MAX_NEIGHBOURS = 40  # of one fetch: more than twice the 16 holders that decoding needs
MAX_FOLLOWERS = 512  # of all videos; each is sent news
MAX_REMEMBERED_BOXES = 10_000  # banned, and again backed off
MAX_REQUEST_ITEMS = 64  # segments in one request or claim: half a minute of video
OFFER_SEGMENTS = 192  # how far past its position a follower is told what a box has
MAX_QUEUED_BLOCKS = 1024  # asked for by one link and not yet sent
MAX_URGENT_BLOCKS_PER_SECOND = 128  # of one link: four videos' worth. More wait like a download
URGENT_BURST_SECONDS = 8.0  # of that rate, which may be asked for at once
MAX_URGENT_SHARE = 0.5  # of an uplink, for one link's ungranted urgent blocks while others wait
MAX_URGENT_FAIR_SHARES = 3  # the same, in equal shares among the links that wait
URGENT_SHARE_BURST_SECONDS = 4.0  # of that share, so that a viewer can start at full speed
MAX_PATIENCE_SECONDS = 10.0  # that a request may stay in a queue
MAX_CHANNELS = 96  # of one link: every fetch of a box, and some that are closing
MAX_UNFINISHED_BYTES = 24 * MIB  # of segments being assembled, over all fetches
MAX_UNWRITTEN_BYTES = 16 * MIB  # waiting for a slow or full disk
MAX_UNREAD_DOWNLOAD_BYTES = 12 * MIB  # fetched ahead of downloads, and in memory until read
RECENT_SEGMENT_BYTES = 1 * MIB  # kept for followers just behind; the system keeps more
MAX_PROMPT_SEGMENT_BYTES = 1 * MIB  # checked on the loop; a thread passes the GIL at each block
MAX_LOADED_HASH_PAGES = 64  # page numbers of one video whose hashes are in memory: 17 minutes
MAX_SPEED = 16.0  # of playback; browsers offer no more
MIN_SPEED = 1 / MAX_SPEED  # and no less
REPLY_BURST_BYTES = 128 * KIB  # to one link; opening and dropping 200 reads at once takes half
REPLY_BYTES_PER_SECOND = 4 * KIB  # a follower that takes no blocks is sent under 1 KiB of news
DOCUMENT_UPLOAD_SHARE = 0.25  # for manifests and attachments, which leaves the rest to blocks
MAX_DOCUMENT_WAIT_SECONDS = 2.0  # for a turn at that share; the asker gives up after 4
MAX_UNSAVED_UPLOAD_BYTES = 256 * MIB  # of the month's count, which a power cut would lose
MAX_ROUTER_DATAGRAM_BYTES = 2 * KIB  # PCP allows 1,100, and SSDP's answers take about 500
MAX_UPNP_DOCUMENT_BYTES = 64 * KIB  # a router's description takes 3 to 15
UPNP_ANSWER_SECONDS = 5.0  # for a whole document, however it trickles in
MAX_PROTOCOL_NAME_CHARS = 16  # of the one that mapped a port; NAT-PMP is the longest
MAX_UPNP_CONNECTIONS = 4  # tried in one router, which lists one for each kind of line
MAX_UPNP_ROUTERS = 8  # that answer one search; a home has one or two
MAX_UPNP_PORTS_TRIED = 8  # a router that refuses so many will refuse all

# Settings
MAX_SETTING_CHARS = 64  # a rate, a size or two times of day
MAX_PAUSE_SECONDS = 7 * 86400  # for longer, set the upload to 0
CODE_GUESSES_BURST = 5  # from all devices together, since a device can change its address
CODE_GUESS_SECONDS = 60.0  # for each further one: eight digits then last a century

# Server
SERVER_CACHE_BYTES = 128 * MIB  # of segments: four minutes of a crowd's video at 4 Mbit/s
SERVER_LOADED_VIDEOS = 1024  # ready to send; others are opened again when asked for
SERVER_LOADED_MANIFESTS = 256  # up to 200 KiB each once parsed; loading one again takes a few ms
MAX_EARLY_MESSAGES = 64  # of one channel, waiting while its video is being opened
MAX_LEDGER_SEGMENTS = 200_000  # what 10 Gbit/s brings, in 1 Mbit/s videos, in ten seconds
MAX_LEDGER_BOXES = 32  # for one segment; more than can hold distinct parts of the rank
MAX_BUCKET_READS_AHEAD = 16  # at once; each takes a thread
MAX_BUCKET_CONNECTIONS = 64  # for a server's loads, and its reads ahead

# Tracker
MAX_VIEWINGS = 16  # recorded for one box
MAX_HELD_RANGES = 32  # of one video on one box; the longest are reported
MAX_HELD_VIDEOS = 20_000  # of one box
MAX_LIKELY_TITLES = 256  # whose openings a box may keep
MAX_LACKS = 16  # that a box names when it asks what to pre-seed; each costs the tracker a search
MAX_SOON_TITLES = 8  # that boxes fetch outside their off-peak hours, as new titles or premieres
MAX_ZONE_CHARS = 64  # it is sent with every contact
MAX_STRANGER_SECONDS = 15.0  # that a link without a certificate stays open; enough to enrol
MAX_NAME_CHARS = 60  # that an operator gives a box or an invite; a household and its street
MAX_BACKUP_BYTES = 2000 * MIB  # unpacked; the most that SQLite holds in memory
MAX_INVITE_USES = 10_000  # a limited invite lists the boxes that used it
MAX_REDIS_CONNECTIONS = 16  # of one tracker; further commands wait for a free one
MAX_UNSHARED_CHANGE_BYTES = 16 * MIB  # waiting for Redis; more are dropped until a roll call

# Planning
MAX_CLAIM_OVER_MEDIAN = 20  # a box states its own upload and storage, and may lie
MAX_VIEWS_PER_BOX = 5.0  # counted in a burst; then about three a day
MAX_VIEW_COUNTED_BOXES = 2 * MAX_TRACKER_LINKS  # whose recent views are remembered
MAX_COUNTED_ZONES = 64  # with views of their own; those of others count for the network only
MAX_PLANNED_BOXES = 100_000  # in one run of the planner; a larger network is planned in parts
MAX_PLANNED_OWN_HOLDINGS = 3_000_000  # over all boxes; keeps the planner within 2 GB

# Files that people write
MAX_CONFIG_BYTES = 1 * MIB  # a larger file was named by mistake
MAX_CSV_BYTES = 32 * MIB  # several times a table of the largest catalog
MAX_CSV_HEADER_ROW = 100  # reports put a few lines of their own above the header
MAX_CSV_VIEWS = 1e15  # of one title; sums stay far from overflow
MAX_SIDECAR_BYTES = 32 * MIB  # ASS files carry fonts and drawings, which are dropped
MAX_NFO_BYTES = 1 * MIB  # one with a long cast and every artwork's link takes 100 KiB
MAX_PLOT_CHARS = 4000  # a screenful
MAX_IMAGE_BYTES = 32 * MIB  # of a poster beside a video
MAX_IMAGE_PIXELS = 64_000_000  # of the same: a camera's photograph, and 256 MB once decoded
MAX_CUE_CHARS = 4000  # of an ASS line with its tags, whose cost grows with their square
MAX_INVITE_CHARS = 2048  # it is pasted into a terminal
MAX_INVITE_ADDRESSES = 16  # each is tried at every attempt to join

# Options of the demo, `plan` and `lab`
MAX_DEMO_BOXES = 100  # each is a process of about 60 MB
MAX_ZIPF_EXPONENT = 10.0  # by then the first title has 99.9% of the views
MAX_PLANNED_TITLE_BYTES = 1 << 40  # beyond this, a unit was mistyped
MAX_DYABERI_SLOTS = 2000  # boxes times capacity; with more, the search hardly leaves its start
MAX_DYABERI_LOAD = 5000.0  # bounds the table of free chances
MAX_SCENARIO_BOXES = 5000  # all are simulated in one process
MAX_SCENARIO_TITLES = 10_000
MAX_SCENARIO_DAYS = 62  # of a simulated week, or of a log of views that is replayed
MAX_SIZED_BOXES = 10**9  # more than there are homes with a box
MAX_SIZED_UPLOAD_RATIO = 1e6  # beyond this, a unit was mistyped
