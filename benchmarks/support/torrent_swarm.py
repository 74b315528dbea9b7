"""A scenario on libtorrent, with an ideal server: a piece that is nearly late arrives at once."""

import time
from dataclasses import dataclass

from benchmarks.support import torrents
from boxnet.policy.tuning import OPENING_SECONDS, START_WITHIN_SECONDS

PIECE_BYTES = 16 * 1024
_POLL_SECONDS = 0.02
_MARGIN_SECONDS = 0.05  # a piece is handed over this long before it is due
# Or up to this much earlier, for viewers that came first. With one margin for all, a crowd gets
# every piece at the same moment and shares none.
_STAGGER_SECONDS = 4.0
_SETTINGS = {"tick_interval": 20, "aio_threads": 1, "hashing_threads": 1}


@dataclass(frozen=True)
class Outcome:
    server_bytes: int
    busiest_upload: float  # bytes per second, to show that the limit held


class _Viewer:
    def __init__(self, session, torrent, folder, bytes_per_second, margin_seconds):
        self.handle = torrents.add_torrent(session, torrent, folder)
        self.port = session.listen_port()
        self.arrived_at = time.monotonic()
        self.server_bytes = 0
        self._pieces = torrent.num_pieces()
        self._piece_seconds = PIECE_BYTES / bytes_per_second
        self._margin_seconds = margin_seconds
        self._next = 0

    @property
    def done(self):
        return self._next == self._pieces

    def play(self, data):
        now = time.monotonic()
        while not self.done and self._due_at(self._next) - self._margin_seconds <= now:
            if not self.handle.have_piece(self._next):
                piece = data[self._next * PIECE_BYTES : (self._next + 1) * PIECE_BYTES]
                self.handle.add_piece(self._next, piece, 0)
                self.server_bytes += len(piece)
            self._next += 1

    def _due_at(self, piece):
        """Playback starts as late as boxnet lets it, which gives peers the most time."""
        seconds = piece * self._piece_seconds
        return self.arrived_at + START_WITHIN_SECONDS + seconds * (seconds >= OPENING_SECONDS)


def run(path, folder, arrivals_seconds, bytes_per_second, upload):
    torrent, data = torrents.describe(path, PIECE_BYTES), path.read_bytes()
    sessions = [torrents.open_session(_SETTINGS, upload) for _ in arrivals_seconds]
    viewers, began = [], time.monotonic()
    while len(viewers) < len(sessions) or not all(viewer.done for viewer in viewers):
        number = len(viewers)
        if number < len(sessions) and time.monotonic() >= began + arrivals_seconds[number]:
            home = folder / str(number)
            margin = _MARGIN_SECONDS + _STAGGER_SECONDS * (1 - (number + 1) / len(sessions))
            newcomer = _Viewer(sessions[number], torrent, home, bytes_per_second, margin)
            for viewer in viewers:
                newcomer.handle.connect_peer((torrents.HOST, viewer.port))
            viewers.append(newcomer)
        else:
            time.sleep(_POLL_SECONDS)
        for viewer in viewers:
            viewer.play(data)
    ended = time.monotonic()
    return Outcome(
        sum(viewer.server_bytes for viewer in viewers),
        max(each.handle.status(0).total_upload / (ended - each.arrived_at) for each in viewers),
    )
