"""A viewer that reads as fast as the box allows, and plays at normal speed.

It notes when each byte arrived, and works out from that what the playhead did. So a test ends with
the last byte, and need not sit through the video.
"""

import http.client
import socket
import threading
import time
from contextlib import suppress

OPENING_SECONDS = 1.0
PATIENCE_SECONDS = 90


class Viewer:
    def __init__(self, url, manifest, start=0):
        self.received = 0
        self._time_index, self._size = manifest.time_index, manifest.geometry.size
        self._start = start
        self._chunks = []
        self._arrivals = []  # of (seconds since the request, bytes so far)
        self._error = None
        self._left = False
        host, _, path = url.removeprefix("http://").partition("/")
        self._connection = http.client.HTTPConnection(host, timeout=PATIENCE_SECONDS)
        self._requested_at = time.monotonic()
        self._connection.request("GET", f"/{path}", headers={"Range": f"bytes={start}-"})
        self._socket = self._connection.sock
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    @property
    def data(self):
        return b"".join(self._chunks)

    @property
    def done(self):
        return not self._thread.is_alive()

    @property
    def seconds(self):
        """From the request until the latest byte."""
        return self._arrivals[-1][0]

    @property
    def startup_seconds(self):
        """From the request until the first second of video had arrived."""
        return self._playback()[0]

    @property
    def stall_seconds(self):
        """How long the playhead waited for data after start-up."""
        return self._playback()[1]

    def finish(self):
        """Wait for the last byte."""
        self._thread.join(PATIENCE_SECONDS)
        assert self._error is None, f"After {self.received} bytes: {self._error}"
        assert self.received == self._size - self._start, f"Only {self.received} bytes came."
        return self

    def leave(self):
        self._left = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        return self

    def _read(self):
        try:
            response = self._connection.getresponse()
            if response.status != 206:
                raise http.client.HTTPException(f"{response.status} {response.read().decode()}")
            while chunk := response.read1(1 << 18):
                self._chunks.append(chunk)
                self.received += len(chunk)
                self._arrivals.append((time.monotonic() - self._requested_at, self.received))
        except (OSError, http.client.HTTPException) as error:
            self._error = None if self._left else error
        finally:
            self._connection.close()

    def _playback(self):
        first_seconds = self._time_index.time_at(self._start)
        startup, stall, ready_seconds = None, 0.0, 0.0
        for at, received in list(self._arrivals):
            if startup is not None:
                stall = max(stall, at - startup - ready_seconds)
            ready_seconds = self._time_index.time_at(self._start + received) - first_seconds
            is_whole = self._start + received == self._size
            if startup is None and (ready_seconds >= OPENING_SECONDS or is_whole):
                startup = at
        assert startup is not None, "Playback has not started."
        return startup, stall
