"""Logs go to standard error, one line for each event, with no secret and no control character."""

import logging
import os
import re

_SECRETS = re.compile(r"(boxnet[0-9]+-)[a-z2-7]{16,}|(://[^/@\s:]*:)[^/@\s]+(?=@)", re.IGNORECASE)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_OWN_PACKAGES = ("boxnet", "tracker", "server", "swarmlab")


def redact(text: str) -> str:
    """Hide invites, and passwords in URLs."""
    return _SECRETS.sub(r"\1\2...", text)


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        line = super().formatMessage(record)
        return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], line)

    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def start_logging(level: int, *, dated: bool = False) -> None:
    """`level` is for our own packages. Libraries may only warn."""
    dated = dated and "JOURNAL_STREAM" not in os.environ  # systemd dates lines itself
    handler = logging.StreamHandler()
    layout = "%(asctime)s " * dated + "%(levelname)s %(message)s"
    handler.setFormatter(_Formatter(layout, "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    for package in _OWN_PACKAGES:
        logging.getLogger(package).setLevel(level)
