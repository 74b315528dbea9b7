"""Reading ranges of a bucket's files by links that are signed once.

boto3 spends most of a request on choosing its endpoint, signing it and parsing the answer. This is
only a short cut: whatever goes wrong is left to boto3, which retries, and knows the reasons.
"""

import logging
import os
import time
from collections.abc import Callable
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path

from botocore.awsrequest import AWSPreparedRequest
from botocore.exceptions import BotoCoreError
from botocore.httpsession import URLLib3Session
from botocore.utils import get_environ_proxies
from urllib3.exceptions import HTTPError

from boxnet import limits

log = logging.getLogger(__name__)

LINK_SECONDS = 300  # for which one is used; it is valid for twice as long
_REST_SECONDS = 60  # after a failure, so that a store that refuses such links is seldom asked twice
_FOUND = HTTPStatus.PARTIAL_CONTENT, HTTPStatus.OK  # some stores send a range with the latter


class SignedReads:
    def __init__(
        self, sign: Callable[[Path, int], str], endpoint: str, ca_bundle: str | None, seconds: float
    ) -> None:
        """`sign` makes a link to a file that is valid for so many seconds."""
        self._link = lru_cache(2 * limits.SERVER_LOADED_VIDEOS)(
            lambda path, _period: sign(path, 2 * LINK_SECONDS)
        )
        self._session = URLLib3Session(
            verify=ca_bundle or os.environ.get("REQUESTS_CA_BUNDLE") or True,
            proxies=get_environ_proxies(endpoint),
            timeout=seconds,
            max_pool_connections=limits.MAX_BUCKET_CONNECTIONS,
        )
        self._rests_until = 0.0

    def read(self, path: Path, wanted: str, length: int) -> bytes | None:
        """The bytes of a Range header's value, which are at most `length`, or None."""
        if (now := time.monotonic()) < self._rests_until:
            return None
        try:
            link = self._link(path, now // LINK_SECONDS)
            request = AWSPreparedRequest("GET", link, {"Range": wanted}, None, stream_output=True)
            answer = self._session.send(request)
            with answer.raw as body:
                size = body.length_remaining
                if answer.status_code in _FOUND and size and size <= length:
                    data: bytes = body.read()
                    if len(data) == size:
                        return data
            if answer.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return b""
            cause = f"status {answer.status_code}"
        except (BotoCoreError, HTTPError, OSError) as error:
            cause = type(error).__name__  # its text would show the link
        log.debug("A signed link failed (%s). Reading through boto3 for a while.", cause)
        self._rests_until = now + _REST_SECONDS
        self._link.cache_clear()  # the credentials may have been renewed
        return None
