"""The code that lets another device change settings.

The code is short enough for a remote, so guesses are rationed. It is traded for the key, which is
too long to guess, so a device that has the key is never held up by somebody else's guesses.
"""

import hmac
import logging
import re
import secrets
from contextlib import suppress
from pathlib import Path

from blake3 import blake3

from boxnet import limits
from boxnet.errors import BusyError
from boxnet.files import write_atomically
from boxnet.policy.allowance import Allowance

log = logging.getLogger(__name__)
FILE = "settings.key"
_KEY_BYTES = 16
_CODE_DIGITS = 8


class Lock:
    def __init__(self, folder: Path) -> None:
        self.key = _load_or_make_key(folder / FILE)
        number = int.from_bytes(blake3(self.key.encode()).digest()) % 10**_CODE_DIGITS
        self._digits = f"{number:0{_CODE_DIGITS}}"
        self._guesses = Allowance(limits.CODE_GUESSES_BURST, 1 / limits.CODE_GUESS_SECONDS)

    @property
    def code(self) -> str:
        return f"{self._digits[:4]} {self._digits[4:]}"

    def is_key(self, offered: str) -> bool:
        return _same(offered, self.key)

    def is_code(self, offered: str, now: float) -> bool:
        if not self._guesses.take(now):
            raise BusyError("Too many codes were tried. Wait a minute, and try again.")
        return _same(re.sub(r"[\s.-]", "", offered), self._digits)


def _load_or_make_key(path: Path) -> str:
    with suppress(OSError):
        stored = path.read_bytes().strip()
        if re.fullmatch(b"[0-9a-f]{%d}" % (2 * _KEY_BYTES), stored):
            return stored.decode()
    key = secrets.token_hex(_KEY_BYTES)
    try:
        write_atomically(path, f"{key}\n".encode(), private=True)
    except OSError as error:  # a box with a full disk still plays
        log.warning("Cannot write %s (%s), so the code changes at the next start.", path, error)
    return key


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="surrogatepass"), secret.encode())
