"""A scenario on libtorrent, with an ideal server: a piece that is nearly late arrives at once."""

import time
from dataclasses import dataclass

from benchmarks.support import torrents
from boxnet.policy.tuning import OPENING_SECONDS, START_WITHIN_SECONDS

PIECE_BYTES = 16 * 1024
_POLL_SECONDS = 0.02
_MARGIN_SECONDS = 0.05  # a piece is handed over this long before it is due
# Viewers that are handed a piece at the same moment cannot pass it on. So those that came first
# get theirs early, until each is this far ahead of the next.
_SPACING_SECONDS = 1.0
SETTINGS = {"tick_interval": 20, "aio_threads": 1, "hashing_threads": 1}


@dataclass(frozen=True)
class Outcome:
    server_bytes: int
    busiest_upload: float  # bytes per second, to show that the limit held


class Viewer:
    def __init__(self, session, host, torrent, folder):
        self.handle = torrents.add_torrent(session, torrent, folder)
        self.address = host, session.listen_port()
        self.server_bytes = 0
        self._pieces = torrent.num_pieces()
        self._next = 0

    def arrive(self, handover_seconds):
        """`handover_seconds` says for each piece how long peers have to deliver it."""
        self.arrived_at = time.monotonic()
        self._handover_seconds = handover_seconds
        for piece, seconds in enumerate(handover_seconds):
            self.handle.set_piece_deadline(piece, max(0, round(1000 * seconds)))

    @property
    def done(self):
        return self._next == self._pieces

    def play(self, data):
        elapsed = time.monotonic() - self.arrived_at
        while not self.done and self._handover_seconds[self._next] <= elapsed:
            if not self.handle.have_piece(self._next):
                piece = data[self._next * PIECE_BYTES : (self._next + 1) * PIECE_BYTES]
                self.handle.add_piece(self._next, piece, 0)
                self.server_bytes += len(piece)
            self._next += 1


def _due_seconds(pieces, bytes_per_second):
    """Playback starts as late as boxnet lets it, which gives peers the most time."""
    positions = (piece * PIECE_BYTES / bytes_per_second for piece in range(pieces))
    return [START_WITHIN_SECONDS + at * (at >= OPENING_SECONDS) for at in positions]


def _margins_seconds(arrivals_seconds, spacing_seconds):
    last = arrivals_seconds[-1]
    return [
        _MARGIN_SECONDS + max(0, spacing_seconds * behind - (last - arrival))
        for behind, arrival in enumerate(reversed(arrivals_seconds))
    ][::-1]


def play(viewers, data, arrivals_seconds, bytes_per_second, introduce, spacing_seconds):
    """`introduce` is called with each newcomer and those that came before it."""
    due = _due_seconds(-(-len(data) // PIECE_BYTES), bytes_per_second)
    margins = _margins_seconds(arrivals_seconds, spacing_seconds)
    arrived, began = 0, time.monotonic()
    while not all(viewer.done for viewer in viewers):
        if arrived < len(viewers) and time.monotonic() >= began + arrivals_seconds[arrived]:
            introduce(viewers[arrived], viewers[:arrived])
            viewers[arrived].arrive([at - margins[arrived] for at in due])
            arrived += 1
        else:
            time.sleep(_POLL_SECONDS)
        for viewer in viewers[:arrived]:
            viewer.play(data)


def _dial(newcomer, others):
    for other in others:
        newcomer.handle.connect_peer(other.address)


def run(path, folder, arrivals_seconds, bytes_per_second, upload):
    """On loopback."""
    torrent = torrents.describe(path, PIECE_BYTES)
    sessions = [torrents.open_session(SETTINGS, upload) for _ in arrivals_seconds]
    viewers = [
        Viewer(session, torrents.HOST, torrent, folder / str(number))
        for number, session in enumerate(sessions)
    ]
    play(viewers, path.read_bytes(), arrivals_seconds, bytes_per_second, _dial, _SPACING_SECONDS)
    ended = time.monotonic()
    return Outcome(
        sum(viewer.server_bytes for viewer in viewers),
        max(each.handle.status(0).total_upload / (ended - each.arrived_at) for each in viewers),
    )
