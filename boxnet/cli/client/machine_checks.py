"""The doctor's checks of the machine: disk, clock and coding back end."""

import logging
import shutil
import tempfile
import time
from pathlib import Path
from random import Random

from boxnet.cli.client.findings import Finding
from boxnet.cli.client.status import BoxState
from boxnet.coding import BLOCK_ALIGN, Decoder, encode_stripes, load_codec
from boxnet.errors import BoxnetError
from boxnet.units import format_size
from boxnet.wire.identity import CLOCK_SLACK_SECONDS

LEAST_FREE_BYTES = 100_000_000  # a few minutes of video
EARLIEST_TIME = 1_735_689_600  # the start of 2025, before any release
_SET_CLOCK = "Set the clock, for example with `sudo timedatectl set-ntp true`."
_MAKE_ROOM = "Free some space, lower the storage setting, or move --data to another disk."
_BUILD_KERNEL = (
    "Install a C compiler and Python's headers (apt install gcc python3-dev), reinstall boxnet "
    "with pip's --force-reinstall --no-cache-dir, and leave out --codec galois."
)


def check_disk(folder: Path | None, box: BoxState | None) -> Finding:
    if box and box.disk_problem:
        return Finding("disk", "failed", box.disk_problem, f"Check its permissions. {_MAKE_ROOM}")
    used = box.cache_bytes + box.allocation_bytes if box else 0
    stored = f"It stores {format_size(used)} of {format_size(box.storage_bytes)}." if box else ""
    if folder is None:
        return Finding("disk", "ok", stored)
    place = folder.absolute()
    try:
        place = next(each for each in (place, *place.parents) if each.exists())
        with tempfile.TemporaryFile(dir=place, buffering=0) as trial:
            trial.write(b"\0")
        free = shutil.disk_usage(place).free
    except OSError as error:
        remedy = "Run as the user who owns it, free some space, or give another --data."
        return Finding("disk", "failed", f"{place} cannot be written: {error.strerror}.", remedy)
    detail = f"{place} has {format_size(free)} free. {stored}".strip()
    if free < (box.storage_bytes - used if box else LEAST_FREE_BYTES):
        return Finding("disk", "warning", f"{detail} The disk will fill up.", _MAKE_ROOM)
    return Finding("disk", "ok", detail)


def check_clock(now: float, known_time: float, expires_at: float | None) -> Finding:
    """`known_time` is the latest date that the operator's machines are known to have seen."""
    says = f"The clock says {_moment(now)}"
    known_time = max(known_time, EARLIEST_TIME)
    if now < known_time - CLOCK_SLACK_SECONDS:
        detail = f"{says}, but it is at least {_moment(known_time)}. Off-peak hours will be wrong."
        return Finding("clock", "warning", detail, _SET_CLOCK)
    if expires_at is not None and now > expires_at:
        detail = f"{says}, and the box's certificate ran out on {_moment(expires_at)}."
        remedy = f"If that date is right, start the box, which renews it. If not: {_SET_CLOCK}"
        return Finding("clock", "warning", detail, remedy)
    return Finding("clock", "ok", f"{says}.")


def check_coding(box: BoxState | None) -> Finding:
    try:
        name = box.codec if box else _try_codec()
    except BoxnetError as error:
        return Finding("coding", "failed", str(error), _BUILD_KERNEL)
    if name.startswith("galois"):
        detail = "The galois back end is in use, which is slower and needs more memory."
        return Finding("coding", "warning", detail, _BUILD_KERNEL)
    return Finding("coding", "ok", f"The back end is {name}.")


def _try_codec() -> str:
    logging.getLogger("boxnet.coding").setLevel(logging.ERROR)  # the finding says it instead
    try:
        codec = load_codec()
    finally:
        logging.getLogger("boxnet.coding").setLevel(logging.NOTSET)
    random = Random(0)
    blocks = [random.randbytes(BLOCK_ALIGN) for _ in range(16)]
    stripes = range(len(blocks), 2 * len(blocks))
    decoder = Decoder(len(blocks))
    for stripe, payload in zip(stripes, encode_stripes(codec, blocks, stripes), strict=True):
        decoder.add_stripe(stripe, payload)
    if decoder.solve(codec) != blocks:
        raise BoxnetError(f"The {codec.name} back end does not decode what it encodes.")
    return codec.name


def _moment(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(seconds))
