"""A scenario on libtorrent, with an ideal server: a piece that is nearly late arrives at once."""

import time
from dataclasses import dataclass

from benchmarks.support import torrents
from boxnet.policy.tuning import OPENING_SECONDS, START_WITHIN_SECONDS

PIECE_BYTES = 16 * 1024
_POLL_SECONDS = 0.02
_MARGIN_SECONDS = 0.05  # a piece is handed over this long before it is due
_DEADLINE_SECONDS = 0.0  # how far ahead pieces are given deadlines
_SETTINGS = {"tick_interval": 20, "aio_threads": 1, "hashing_threads": 1}


@dataclass(frozen=True)
class Outcome:
    server_bytes: int
    busiest_upload: float  # bytes per second, to show that the limit held


class _Viewer:
    def __init__(self, session, torrent, folder, bytes_per_second, others):
        self.handle = torrents.add_torrent(session, torrent, folder)
        self.port = session.listen_port()
        self.arrived_at = time.monotonic()
        self.server_bytes = 0
        self._pieces = torrent.num_pieces()
        self._piece_seconds = PIECE_BYTES / bytes_per_second
        self._next = self._next_deadline = 0
        self.handle.set_flags(torrents.libtorrent.torrent_flags.sequential_download)
        for other in others:
            self.handle.connect_peer((torrents.HOST, other.port))

    @property
    def done(self):
        return self._next == self._pieces

    def play(self, data):
        now = time.monotonic()
        while not self.done and self._due_at(self._next) - _MARGIN_SECONDS <= now:
            if not self.handle.have_piece(self._next):
                piece = data[self._next * PIECE_BYTES : (self._next + 1) * PIECE_BYTES]
                self.handle.add_piece(self._next, piece, 0)
                self.server_bytes += len(piece)
            self._next += 1
        while _DEADLINE_SECONDS and self._next_deadline < self._pieces:
            left = self._due_at(self._next_deadline) - _MARGIN_SECONDS - now
            if left > _DEADLINE_SECONDS:
                break
            self.handle.set_piece_deadline(self._next_deadline, int(1000 * left))
            self._next_deadline += 1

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
            viewers.append(_Viewer(sessions[number], torrent, home, bytes_per_second, viewers))
        else:
            time.sleep(_POLL_SECONDS)
        for viewer in viewers:
            viewer.play(data)
    ended = time.monotonic()
    return Outcome(
        sum(viewer.server_bytes for viewer in viewers),
        max(each.handle.status(0).total_upload / (ended - each.arrived_at) for each in viewers),
    )
