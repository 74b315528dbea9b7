"""Making awkward sources with ffmpeg, converting them, and looking at what comes out."""

import io
import shlex
import subprocess

import av
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from server.library import FolderLibrary
from server.publishing.publish import Publisher
from tests.support.adaptive import read_adaptive
from tests.support.needs import need, need_program

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))


def flashes(seconds=4, every=1, rate=25, size="64x48"):
    """An input that turns white at 0.4 s, and at that interval from then on."""
    lit = f"between(mod(t,{every}),0.399,0.599)"
    black = f"color=black:{size}:{rate}:d={seconds}"
    return f"""-f lavfi -i "{black},drawbox=c=white:t=fill:enable='{lit}'" """


def beeps(seconds=4, every=1, rate=48000):
    """An input that sounds whenever `flashes` is white."""
    quiet = f"not(between(mod(t,{every}),0.399,0.599))"
    tone = f"sine=1000:d={seconds}:r={rate}:samples_per_frame={rate // 50},volume=4"
    return f"""-f lavfi -i "{tone},volume=0:enable='{quiet}'" """


class Studio:
    def __init__(self, folder):
        self.folder = folder
        self.library = folder / "library"
        self.publisher = Publisher(self.library, KEY)

    def make(self, name, arguments):
        command = [need_program("ffmpeg"), "-nostdin", "-v", "error", "-y", *shlex.split(arguments)]
        done = subprocess.run(
            [*command, name], capture_output=True, text=True, cwd=self.folder, timeout=60
        )
        need("Unknown encoder" not in done.stderr, f"ffmpeg lacks an encoder: {done.stderr}")
        need("No such filter" not in done.stderr, f"ffmpeg lacks a filter: {done.stderr}")
        assert done.returncode == 0, done.stderr
        return self.folder / name

    def convert(self, path, progress=None):
        id = self.publisher.publish(path).id
        self.publisher.convert(path, id, progress)
        return self.read(id)

    def read(self, id):
        return read_adaptive(self.reader(), id)

    def reader(self):
        return FolderLibrary(self.library, KEY.public_key())


def frames(made, rung=-1):
    with av.open(io.BytesIO(made.files[made.entry.renditions.rungs[rung].id])) as container:
        return list(container.decode(video=0))


def luma(frame):
    return frame.to_ndarray()[: frame.height].astype(float)


def samples(made, track=0):
    """From time zero, counted as a browser does: with no regard to later timestamps."""
    with av.open(io.BytesIO(made.files[made.entry.renditions.sound[track].id])) as container:
        decoded = list(container.decode(audio=0))
    whole = np.concatenate([frame.to_ndarray() for frame in decoded], axis=1)
    return whole[:, round(-decoded[0].time * 48000) :]


def flash_times(made, rung=-1):
    shown = frames(made, rung)
    lit = np.array([False] + [luma(frame).mean() > 128 for frame in shown])
    return [shown[number].time for number in np.flatnonzero(lit[1:] & ~lit[:-1])]


def beep_times(made, track=0):
    loud = np.flatnonzero(np.abs(samples(made, track)[0]) > 0.1) / 48000
    return list(loud[np.diff(loud, prepend=-1) > 0.2])
