"""The file that makes an owner's choices last.

One that cannot be read stops the box: the defaults might spend a metered plan, or empty the store.
"""

from pathlib import Path

import msgspec

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from boxnet.files import read_limited, write_atomically
from boxnet.owner.choices import PARSERS, checked
from boxnet.text import decode_text

VERSION = 1
FILE = "settings.json"


class _Versioned(msgspec.Struct):
    version: int


class Saved(msgspec.Struct, frozen=True):
    version: int = VERSION
    chosen: dict[str, str] = {}  # those of a later release are kept
    paused_until: float | None = None


def load(folder: Path) -> Saved:
    path = folder / FILE
    if not path.exists():
        return Saved()
    return parse(read_limited(path, limits.MAX_CONFIG_BYTES), str(path))


def parse(data: bytes, path: str) -> Saved:
    text = decode_text(data, path)
    try:
        if msgspec.json.decode(text, type=_Versioned).version <= VERSION:
            saved = msgspec.json.decode(text, type=Saved)
            known = {k: checked(k, v) for k, v in saved.chosen.items() if k in PARSERS}
            return msgspec.structs.replace(saved, chosen=saved.chosen | known)
    except (msgspec.DecodeError, RecursionError, BoxnetError) as error:
        raise FormatError(
            f"{path} is damaged: {str(error).rstrip('.')}. Correct it, or delete it to go back "
            "to the default settings."
        ) from None
    raise FormatError(
        f"{path} was written by a newer release. Upgrade boxnet, or delete it to go back to the "
        "default settings."
    )


def save(folder: Path, saved: Saved) -> None:
    write_atomically(folder / FILE, msgspec.json.format(msgspec.json.encode(saved)) + b"\n")
