"""Real HLS players in homes. Each has `startup_seconds` and `stall_seconds` once it is `done`."""

import os
import shlex
import subprocess
import threading
import time
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.browser import CHROMIUM_FLAGS
from tests.support.needs import need_program

_PIPED = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
_WATCH_PAGE = """id => {
    const began = performance.now(), seen = (window.seen = { stall: 0 });
    let waitingSince;
    video.addEventListener("waiting", () => (waitingSince ??= performance.now()));
    video.addEventListener("playing", () => {
        const now = performance.now();
        if (seen.startup && waitingSince) seen.stall += (now - waitingSince) / 1000;
        seen.startup ??= (now - began) / 1000;
        waitingSince = undefined;
    });
    video.addEventListener("ended", () => (seen.ended = true));
    location.hash = id;
}"""


class _Program:
    """Follows what a player prints."""

    def __init__(self, host, *argv):
        self.startup_seconds, self.stall_seconds = None, 0.0
        self._began = time.monotonic()
        self._process = host.spawn(*argv, env=os.environ | {"no_proxy": "*"}, **_PIPED)
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    @property
    def done(self):
        assert not self._process.poll(), f"{self._process.args} failed."
        return not self._thread.is_alive()

    def _follow(self):
        for line in self._process.stdout:
            self._read(line.strip(), time.monotonic() - self._began)


class Ffmpeg(_Program):
    """Reads at the speed of playback with no buffer, and decodes nothing."""

    def __init__(self, host, url):
        options = "-v error -progress pipe:1 -stats_period 0.2 -re -i"
        super().__init__(
            host, need_program("ffmpeg"), *options.split(), url, *["-c", "copy", "-f", "null", "-"]
        )

    def _read(self, line, seconds):
        name, _, value = line.partition("=")
        if name == "out_time_us" and value.isdigit() and int(value):
            late_seconds = seconds - int(value) / 1e6
            if self.startup_seconds is None:
                self.startup_seconds = late_seconds
            self.stall_seconds = max(self.stall_seconds, late_seconds - self.startup_seconds)


class Mpv(_Program):
    def __init__(self, host, url):
        self._buffering_since = None
        options = "--no-config --load-scripts=no --ytdl=no --vo=null --ao=null --vd-lavc-threads=1"
        options += " --msg-level=all=no,cplayer=v --quiet"
        super().__init__(host, need_program("mpv"), *options.split(), url)

    def _read(self, line, seconds):
        if "playback restart complete" in line and self.startup_seconds is None:
            self.startup_seconds = seconds
        elif "Enter buffering" in line:
            self._buffering_since = seconds
        elif "End buffering" in line:
            self.stall_seconds += seconds - self._buffering_since


class Page:
    """The box's own page, already open in a Chromium of the home's."""

    def __init__(self, page, title):
        self._page = page
        page.evaluate(_WATCH_PAGE, title)

    @property
    def done(self):
        seen = self._page.evaluate("seen")
        self.startup_seconds, self.stall_seconds = seen.get("startup"), seen["stall"]
        return seen.get("ended", False)


@contextmanager
def starter(player, boxes, title, folder):
    """Yields a function that starts the player of a home, by its number."""
    if player != "page":
        kind = {"ffmpeg": Ffmpeg, "mpv": Mpv}[player]
        yield lambda n: kind(boxes[n].host, f"{boxes[n].url}/hls/{title}/master.m3u8")
        return
    with sync_playwright() as playwright:
        pages = [open_page(playwright, box, folder) for box in boxes]
        yield lambda n: Page(pages[n], title)


def open_page(playwright, box, folder):
    script = folder / f"chromium-{box.name}"
    command = shlex.join([*box.host.prefix, need_program("chromium")])
    script.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    script.chmod(0o755)
    browser = playwright.chromium.launch(executable_path=script, args=CHROMIUM_FLAGS)
    # Painting in software costs by the pixel.
    page = browser.new_page(viewport={"width": 320, "height": 240})
    page.goto(box.url)
    page.wait_for_selector(".card")
    return page
