"""A library's files in S3-compatible storage, through obstore."""

import os
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from errno import ENOENT
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from boxnet.errors import BoxnetError, BusyError, UnavailableError
from server.layout import CONTENT, MANIFEST_PREFIX, Layout
from server.read_cache import ReadCache

try:
    from obstore import exceptions
    from obstore.store import S3Store
except ImportError:
    raise BoxnetError("A library in S3 needs an extra: pip install 'boxnet[s3]'.") from None

SILENCE_SECONDS = 10
MAX_PARTS = 10_000  # of one upload, as S3 allows
LEAST_PART_BYTES = 8 << 20
_FORM = "Write it like s3://BUCKET/PREFIX?endpoint=https://HOST&region=NAME."


class Bucket:
    remote = True

    def __init__(self, url: str, cache_bytes: int, *, patient: bool = False) -> None:
        """A publisher is `patient`. A server is not, since its boxes have deadlines."""
        self.layout = Layout(Path())
        self.cache = ReadCache(self._fetch_range, cache_bytes)
        self._name = url.partition("?")[0].rstrip("/")
        self._store = _open_store(url, patient)

    def describe(self, path: Path) -> str:
        return f"{self._name}/{path}".removesuffix("/.")

    def read(self, path: Path) -> bytes:
        return self.read_with_tag(path)[0]

    def read_with_tag(self, path: Path) -> tuple[bytes, str | None]:
        with self._failures():
            found = self._store.get(str(path))
            tag = found.meta["e_tag"]
            return bytes(found.bytes()), tag

    def read_range(self, path: Path, start: int, length: int) -> bytes:
        return self.cache.read(path, start, length, ahead=path.name == CONTENT)

    def forget(self, path: Path) -> None:
        self.cache.forget(path)

    def stamp(self, path: Path) -> Hashable:
        try:
            with self._failures():
                found = self._store.head(str(path))
        except FileNotFoundError:
            return None
        return found["e_tag"], found["last_modified"], found["size"]

    def has_videos(self) -> bool:
        try:
            with self._failures():
                return any(self._store.list(str(self.layout.videos), chunk_size=1))
        except FileNotFoundError:
            raise self._failure("there is no such bucket") from None

    def manifests(self) -> dict[Path, float]:
        found = self.files_in(self.layout.videos).items()
        return {path: at for path, at in found if path.name.startswith(MANIFEST_PREFIX)}

    def files_in(self, folder: Path) -> dict[Path, float]:
        with self._failures():
            found = self._store.list(str(folder)).collect()
        return {Path(each["path"]): each["last_modified"].timestamp() for each in found}

    def write(self, path: Path, data: bytes | Path) -> None:
        size = len(data) if isinstance(data, bytes) else data.stat().st_size
        part_bytes = max(LEAST_PART_BYTES, size // MAX_PARTS + 1)
        with self._failures():
            self._store.put(str(path), data, chunk_size=part_bytes, max_concurrency=4)
        self.forget(path)

    def replace(self, path: Path, data: bytes, tag: str | None) -> str | None:
        """Write only if the file still has that tag, or with None, is still absent."""
        # Some stores ignore conditions. With them, only a race within one round trip is lost.
        stamp = self.stamp(path)
        if (stamp[0] if isinstance(stamp, tuple) else None) != tag:
            raise self._raced()
        mode: Any = {"e_tag": tag} if tag else "create"
        with self._failures():
            return self._store.put(str(path), data, mode=mode, use_multipart=False)["e_tag"]

    def delete(self, paths: list[Path]) -> None:
        with self._failures():
            self._store.delete(list(map(str, paths)))

    def _fetch_range(self, path: Path, start: int, length: int) -> bytes:
        try:
            with self._failures():
                return bytes(self._store.get_range(str(path), start=start, length=length))
        except UnavailableError as error:
            if "416" in str(error):  # it starts past the end
                return b""
            raise

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, exceptions.NotFoundError):
            raise FileNotFoundError(ENOENT, os.strerror(ENOENT)) from None
        except (exceptions.PreconditionError, exceptions.AlreadyExistsError):
            raise self._raced() from None
        except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError):
            raise self._failure("it refuses the credentials") from None
        except (exceptions.BaseError, OSError, ValueError) as error:
            # The library's text has a duration in it, so a lasting fault would read anew each time.
            status = re.search(r"status code: (\d{3}[\w ]*)", str(error))
            cause = f"it answers {status[1]}" if status else "it cannot be reached"
            raise self._failure(cause) from error

    def _failure(self, cause: str) -> UnavailableError:
        return UnavailableError(
            f"The storage at {self._name} cannot be used: {cause}. Check --library, its endpoint "
            "and region, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )

    def _raced(self) -> BusyError:
        return BusyError(f"Other publishers keep changing {self._name}. Try again.")


def _open_store(url: str, patient: bool) -> S3Store:
    if not re.match(r"s3://[\w.-]+(/|\?|$)", url, re.IGNORECASE | re.ASCII):
        raise BoxnetError(f"--library: that names no bucket. {_FORM}")
    parts = urlsplit(url)
    options: dict[str, Any] = dict(parse_qsl(parts.query, keep_blank_values=True))
    if options.get("credentials") == "machine":
        del options["credentials"]
    elif not (os.environ.get("AWS_ACCESS_KEY_ID") and os.environ.get("AWS_SECRET_ACCESS_KEY")):
        # Unasked, the library would go looking for a cloud's metadata service.
        raise BoxnetError(
            "--library: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or add "
            "?credentials=machine to use the role of this cloud machine."
        )
    if unknown := sorted(options.keys() - {"endpoint", "region"}):
        raise BoxnetError(f"--library: {unknown[0]!r} is not one of its options. {_FORM}")
    if not re.match(r"https?://[\w\[][\w.:\[\]/-]*$", options.get("endpoint", "https://default")):
        raise BoxnetError(f"--library: the endpoint is not an HTTP or HTTPS URL. {_FORM}")
    silence = timedelta(seconds=SILENCE_SECONDS)
    try:
        return S3Store(
            parts.netloc,
            prefix=parts.path.strip("/") or None,
            client_options={
                "allow_http": True,  # only an endpoint that the operator spells so
                "connect_timeout": silence,
                "timeout": timedelta(minutes=10) if patient else silence,
            },
            retry_config={"max_retries": 5 if patient else 2, "retry_timeout": 6 * silence},
            **options,
        )
    except (exceptions.BaseError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise BoxnetError(f"--library: {cause}. {_FORM}") from None
