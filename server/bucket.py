"""A library's files in S3-compatible storage, through boto3."""

import logging
import os
import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from errno import ENOENT
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from boxnet import limits
from boxnet.errors import BoxnetError, BusyError, UnavailableError
from server.layout import CONTENT, MANIFEST_PREFIX, Layout
from server.read_cache import ReadCache

try:
    import boto3
    from boto3.exceptions import Boto3Error
    from boto3.s3.transfer import TransferConfig
    from botocore.config import Config
    from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError
    from botocore.session import get_session

    from server.signed_reads import SignedReads
except ImportError:
    raise BoxnetError("A library in S3 needs an extra: pip install 'boxnet[s3]'.") from None

log = logging.getLogger(__name__)

SILENCE_SECONDS = 10
_CAUSES = {
    "NoSuchBucket": "there is no such bucket",
    **dict.fromkeys(
        ("403", "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch"),
        "it refuses the credentials",
    ),
}
_FORM = "Write it like s3://BUCKET/PREFIX?endpoint=https://HOST&region=NAME."


class _UnsupportedError(UnavailableError):
    """The store does not implement the request, or one of its headers."""


class Bucket:
    remote = True

    def __init__(self, url: str, cache_bytes: int, *, patient: bool = False) -> None:
        """A publisher is `patient`. A server is not, since its boxes have deadlines."""
        self.layout = Layout(Path())
        self.cache = ReadCache(self._fetch_range, cache_bytes)
        self._name = url.partition("?")[0].rstrip("/")
        self._client, ca_bundle = _open_client(url, patient)
        endpoint = self._client.meta.endpoint_url
        self._signed = SignedReads(self._sign, endpoint, ca_bundle, SILENCE_SECONDS)
        parts = urlsplit(url)
        self._bucket, self._prefix = parts.netloc, Path(parts.path.strip("/"))
        self._takes_conditions = True

    def describe(self, path: Path) -> str:
        return f"{self._name}/{path}".removesuffix("/.")

    def read(self, path: Path) -> bytes:
        return self.read_with_tag(path)[0]

    def read_with_tag(self, path: Path) -> tuple[bytes, str | None]:
        with self._failures():
            found = self._client.get_object(**self._named(path))
            return found["Body"].read(), found.get("ETag")

    def read_range(self, path: Path, start: int, length: int) -> bytes:
        return self.cache.read(path, start, length, ahead=path.name == CONTENT)

    def peek_range(self, path: Path, start: int, length: int) -> bytes | None:
        return self.cache.peek(path, start, length, ahead=path.name == CONTENT)

    def forget(self, path: Path) -> None:
        self.cache.forget(path)

    def stamp(self, path: Path) -> Hashable:
        try:
            with self._failures():
                found = self._client.head_object(**self._named(path))
        except FileNotFoundError:
            return None
        return found.get("ETag"), found.get("LastModified"), found.get("ContentLength")

    def stamps_in(self, folder: Path) -> dict[str, Hashable]:
        return {
            path.name: (each["Size"], each["LastModified"].timestamp())
            for path, each in self._listed(folder, 1000)
        }

    def has_videos(self) -> bool:
        return any(self._listed(self.layout.videos, 1))

    def manifests(self) -> dict[Path, float]:
        found = self.files_in(self.layout.videos).items()
        return {path: at for path, at in found if path.name.startswith(MANIFEST_PREFIX)}

    def files_in(self, folder: Path) -> dict[Path, float]:
        return {path: each["LastModified"].timestamp() for path, each in self._listed(folder, 1000)}

    def write(self, path: Path, data: bytes | Path) -> None:
        with self._failures():
            if isinstance(data, bytes):
                self._client.put_object(Body=data, **self._named(path))
            else:
                parts = TransferConfig(max_concurrency=4)
                self._client.upload_file(str(data), Config=parts, **self._named(path))
        self.forget(path)

    def replace(self, path: Path, data: bytes, tag: str | None) -> str | None:
        """Write only if the file still has that tag, or with None, is still absent."""
        # Some stores ignore conditions. With them, only a race within one round trip is lost.
        stamp = self.stamp(path)
        if (stamp[0] if isinstance(stamp, tuple) else None) != tag:
            raise self._raced()
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        if not self._takes_conditions:
            return self._put(path, data)
        try:
            return self._put(path, data, **condition)
        except _UnsupportedError:
            new_tag = self._put(path, data)
        self._takes_conditions = False
        log.warning(
            "The storage at %s has no conditional writes. Publishers on different machines must "
            "take turns, or one may undo the other's change.",
            self._name,
        )
        return new_tag

    def abort_uploads(self, is_dead: Callable[[Path, float], bool]) -> None:
        """End unfinished uploads, whose parts are charged for. Each has a path and a start time."""
        for folder in (self.layout.videos, self.layout.renditions):
            self._abort_uploads_in(folder, is_dead)

    def _abort_uploads_in(self, folder: Path, is_dead: Callable[[Path, float], bool]) -> None:
        query = {"Bucket": self._bucket, "Prefix": f"{self._prefix / folder}/"}
        with suppress(FileNotFoundError), self._failures():
            for page in self._client.get_paginator("list_multipart_uploads").paginate(**query):
                for each in page.get("Uploads", ()):
                    path = Path(each["Key"]).relative_to(self._prefix)
                    if is_dead(path, each["Initiated"].timestamp()):
                        named = {"UploadId": each["UploadId"], **self._named(path)}
                        with suppress(FileNotFoundError), self._failures():
                            self._client.abort_multipart_upload(**named)

    def delete(self, paths: list[Path]) -> None:
        for path in paths:
            with self._failures():
                self._client.delete_object(**self._named(path))

    def _put(self, path: Path, data: bytes, **condition: str) -> str | None:
        with self._failures():
            written = self._client.put_object(Body=data, **condition, **self._named(path))
        tag: str | None = written.get("ETag")
        return tag

    def _named(self, path: Path) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": str(self._prefix / path)}

    def _listed(self, folder: Path, page_size: int) -> Iterator[tuple[Path, dict[str, Any]]]:
        query = {
            "Bucket": self._bucket,
            "Prefix": f"{self._prefix / folder}/",
            "MaxKeys": page_size,
        }
        with suppress(FileNotFoundError), self._failures():
            for page in self._client.get_paginator("list_objects_v2").paginate(**query):
                for each in page.get("Contents", ()):
                    yield Path(each["Key"]).relative_to(self._prefix), each

    def _sign(self, path: Path, seconds: int) -> str:
        return str(self._client.generate_presigned_url("get_object", self._named(path), seconds))

    def _fetch_range(self, path: Path, start: int, length: int) -> bytes:
        wanted = f"bytes={start}-{start + length - 1}"
        with suppress(EOFError), self._failures():
            if (data := self._signed.read(path, wanted, length)) is not None:
                return data
            found = self._client.get_object(Range=wanted, **self._named(path))
            with closing(found["Body"]) as body:
                if found["ContentLength"] > length:
                    raise self._failure("it ignores ranges")
                return bytes(body.read())
        return b""

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except ClientError as error:
            code = error.response.get("Error", {}).get("Code", "")
            if code in ("404", "NoSuchKey", "NoSuchUpload"):
                raise FileNotFoundError(ENOENT, os.strerror(ENOENT)) from None
            if code == "InvalidRange":
                raise EOFError from None
            if code in ("PreconditionFailed", "ConditionalRequestConflict"):
                raise self._raced() from None
            failure = self._failure(_CAUSES.get(code, f"it answers {code!r:.80}"))
            if code in ("501", "NotImplemented"):
                failure = _UnsupportedError(str(failure))
            raise failure from error
        except NoCredentialsError:
            raise self._failure("no credentials were found") from None
        except Boto3Error as error:
            raise self._failure(f"{error!s:.300}") from error
        except BotoCoreError as error:
            raise self._failure("it cannot be reached") from error

    def _failure(self, cause: str) -> UnavailableError:
        return UnavailableError(
            f"The storage at {self._name} cannot be used: {cause}. Check --library, its endpoint "
            "and region, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )

    def _raced(self) -> BusyError:
        return BusyError(f"Other publishers keep changing {self._name}. Try again.")


def _open_client(url: str, patient: bool) -> tuple[Any, str | None]:
    """And the file of certificate authorities that its settings name, if any."""
    if not re.match(r"s3://[\w.-]+(/|\?|$)", url, re.IGNORECASE | re.ASCII):
        raise BoxnetError(f"--library: that names no bucket. {_FORM}")
    options = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))
    if unknown := sorted(options.keys() - {"endpoint", "region"}):
        raise BoxnetError(f"--library: {unknown[0]!r} is not one of its options. {_FORM}")
    if not re.match(r"https?://[\w\[][\w.:\[\]/-]*$", options.get("endpoint", "https://default")):
        raise BoxnetError(f"--library: the endpoint is not an HTTP or HTTPS URL. {_FORM}")
    config = Config(
        connect_timeout=SILENCE_SECONDS,
        read_timeout=6 * SILENCE_SECONDS if patient else SILENCE_SECONDS,
        retries={"mode": "standard", "total_max_attempts": 5 if patient else 2},
        signature_version="s3v4",  # links would otherwise be signed in a way that is retired
        max_pool_connections=limits.MAX_BUCKET_CONNECTIONS,
        # Not every store knows the newer checksums, and all that is read is verified anyway.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    try:
        settings = get_session()
        client = boto3.Session(botocore_session=settings).client(
            "s3", options.get("region"), endpoint_url=options.get("endpoint"), config=config
        )
        return client, settings.get_config_variable("ca_bundle")
    except (BotoCoreError, ValueError) as error:
        raise BoxnetError(f"--library: {str(error).rstrip('.')}. {_FORM}") from None
