"""Files for the parsers that take a path."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


@contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory(prefix="boxnet-fuzz-", dir=_IN_MEMORY) as folder:
        yield Path(folder)


@contextmanager
def scratch_file(data, name="file"):
    with scratch_folder() as folder:
        (folder / name).write_bytes(data)
        yield folder / name
