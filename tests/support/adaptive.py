"""Small videos with renditions, which take about a second to make."""

import subprocess
from typing import NamedTuple

from boxnet.media.catalog import Entry
from boxnet.media.renditions import FRAGMENTS, Fragments
from tests.support.needs import need_program


class Adaptive(NamedTuple):
    entry: Entry
    files: dict  # the bytes of each rendition, by its id
    fragments: dict  # likewise


def adaptive_source(path, seconds=8, *, bits_per_second=1_200_000, languages=("eng",)):
    """A 320x180 picture that is copied as the top rung, above a rung of about 0.4 Mbit/s.

    The first language is a tone of 440 Hz, the second of 880 Hz, and so on.
    """
    command = [need_program("ffmpeg"), "-nostdin", "-v", "error", "-y"]
    command += ["-f", "lavfi", "-i", "testsrc2=320x180:rate=25,noise=alls=30:allf=t"]
    tracks = ["-map", "0"]
    for number, language in enumerate(languages):
        command += ["-f", "lavfi", "-i", f"sine={440 * (number + 1)}:sample_rate=48000"]
        tracks += ["-map", str(number + 1), f"-metadata:s:a:{number}", f"language={language}"]
    rate = f"-b:v {bits_per_second} -maxrate {bits_per_second} -bufsize {bits_per_second}"
    coding = f"-t {seconds} -c:v libx264 -preset superfast -g 50 -sc_threshold 0 {rate}"
    coding += " -c:a aac -aac_coder fast"
    subprocess.run([*command, *tracks, *coding.split(), path], check=True)
    return path


def publish_adaptive(swarm, path):
    """Publish any file in a `Swarm` with --adaptive."""
    video = swarm.publish(path)
    swarm.run("publish", path, "--data", swarm.data, "--adaptive")
    return read_adaptive(swarm.library(), video.manifest.id)


def read_adaptive(library, id):
    """Through the server's own reader, which checks all that it hands out."""
    entry, files, fragments = library.catalog().entries[id], {}, {}
    for each in entry.renditions.all:
        data, segment = bytearray(), 0
        while len(data) < each.size:
            data += b"".join(library.segment(each.id, segment))
            segment += 1
        files[each.id] = bytes(data[: each.size])
        fragments[each.id] = Fragments.from_bytes(library.attachment(each.id, FRAGMENTS))
    return Adaptive(entry, files, fragments)
