"""A network of real processes in a scratch folder, and videos to publish on it."""

import compileall
import io
import subprocess
import sys
import tempfile
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import boxnet
from tests.support.swarm import Swarm

_FRAMES_PER_SECOND = 25
_FRAME_WIDTH = 200


@contextmanager
def real_network(**options):
    """A `Swarm` with these options. The daemons' logs are shown only if something fails."""
    compileall.compile_dir(Path(boxnet.__file__).parent, quiet=1)  # as installing it does
    logs = io.StringIO()
    try:
        with (
            tempfile.TemporaryDirectory(prefix="boxnet-benchmark-") as folder,
            redirect_stdout(logs),
            Swarm(Path(folder), **options) as swarm,
        ):
            yield swarm
    except Exception:
        print(logs.getvalue(), file=sys.stderr)
        raise


def publish_noise(swarm, seconds, bytes_per_second):
    """Raw frames of noise: a real video of an exactly constant bitrate, with no time to encode."""
    path = swarm.folder / f"noise-{len(swarm.videos)}.avi"
    height = round(bytes_per_second / _FRAMES_PER_SECOND / _FRAME_WIDTH)
    frames = f"-f rawvideo -pix_fmt gray -s {_FRAME_WIDTH}x{height} -r {_FRAMES_PER_SECOND}"
    command = f"ffmpeg -nostdin -v error {frames} -i /dev/urandom -t {seconds} -c copy"
    subprocess.run([*command.split(), path], check=True)
    return swarm.publish(path)
