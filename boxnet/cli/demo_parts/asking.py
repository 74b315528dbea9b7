"""Asking a local daemon over HTTP. Unlike urllib, http.client ignores proxy settings."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any

ANSWER_SECONDS = 30.0


def ask(port: int, route: str) -> Any:
    """The JSON under /api, or None while the daemon does not answer."""
    try:
        with closing(connect(port)) as connection:
            connection.request("GET", f"/api/{route}")
            response = connection.getresponse()
            return json.load(response) if response.status == 200 else None
    except (OSError, HTTPException, ValueError):
        return None


def connect(port: int) -> HTTPConnection:
    return HTTPConnection("127.0.0.1", port, timeout=ANSWER_SECONDS)
