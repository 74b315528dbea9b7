"""Whether the dashboard needs a token, and where it comes from when the operator gives none."""

import logging
import secrets
from pathlib import Path

from boxnet.cli.config import read_text_file
from boxnet.files import write_atomically
from boxnet.wire.network import Address
from boxnet.wire.whereabouts import is_loopback

log = logging.getLogger(__name__)

TOKEN_FILE = "dashboard.token"


def dashboard_token(folder: Path, http: Address, given: str | None) -> str | None:
    if given is not None or is_loopback(http.host):
        return given
    path = folder / TOKEN_FILE
    if not path.exists():
        write_atomically(path, secrets.token_urlsafe(24).encode() + b"\n", private=True)
    log.info("The dashboard is open beyond loopback, so it asks for the token in %s.", path)
    return read_text_file(path).strip()
