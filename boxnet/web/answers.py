"""Answers that every daemon gives: JSON, health, metrics, and the files of its page."""

import asyncio
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from boxnet.web.conditions import check_conditions, validators

STATIC_FOLDER = Path(__file__).with_name("static")
JSON = "application/json"
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".mjs": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Metric(NamedTuple):
    name: str  # without the daemon's prefix, and without a counter's "_total"
    kind: Literal["counter", "gauge"]
    help: str
    value: float | Mapping[str, float]  # by the value of `label`, from a fixed set
    label: str = ""


@dataclass(frozen=True)
class Document:
    """A body that clients may keep, provided they ask whether it has changed."""

    body: bytes
    media_type: str
    tag: str

    @classmethod
    def of(cls, body: bytes, media_type: str) -> "Document":
        return cls(body, media_type, hashlib.sha256(body).hexdigest()[:32])

    async def answer(self, request: web.Request) -> web.Response:
        check_conditions(request, self.tag)
        headers = {"Content-Type": self.media_type, "Cache-Control": "private, no-cache"}
        return web.Response(body=self.body, headers=headers | validators(self.tag))


def json_answer(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type=JSON)


def page_routes(folder: Path, shared: Iterable[str] = ()) -> list[web.RouteDef]:
    """One route for each file, so that no part of a request ever becomes a path on disk.

    A folder's index.html is a page, at the folder's name. `shared` names files of the box's page.
    """
    files = {path.relative_to(folder): path for path in folder.rglob("*")}
    files |= {Path(name): STATIC_FOLDER / name for name in shared}
    return [
        web.get(_route_of(name), _file_handler(path))
        for name, path in files.items()
        if path.suffix in _MEDIA_TYPES
    ]


def _route_of(name: Path) -> str:
    return "/" + "/".join(
        name.parent.parts if name.name == "index.html" else ("static", *name.parts)
    )


def _file_handler(path: Path) -> Handler:
    # Read when first asked for, since many boxes never show their page.
    @cache
    def document() -> Document:
        return Document.of(path.read_bytes(), _MEDIA_TYPES[path.suffix])

    async def get_file(request: web.Request) -> web.Response:
        return await document().answer(request)

    return get_file


def status_routes(
    daemon: str, statistics: Callable[[], object], metrics: Callable[[], Iterable[Metric]]
) -> list[web.RouteDef]:
    async def get_health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def get_statistics(request: web.Request) -> web.Response:
        return json_answer(statistics())

    async def get_metrics(request: web.Request) -> web.Response:
        tasks = Metric("tasks", "gauge", "Unfinished asyncio tasks.", len(asyncio.all_tasks()))
        return web.Response(
            body=_exposition(f"boxnet_{daemon}_", [*metrics(), tasks]),
            headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"},
        )

    return [
        web.get("/healthz", get_health),
        web.get("/api/stats", get_statistics),
        web.get("/metrics", get_metrics),
    ]


def _exposition(prefix: str, metrics: Iterable[Metric]) -> bytes:
    # Imported here because most boxes are never scraped.
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
    from prometheus_client.metrics_core import Metric as Family

    class Snapshot:
        def collect(self) -> Iterable[Family]:
            for name, kind, text, value, label in metrics:
                make = CounterMetricFamily if kind == "counter" else GaugeMetricFamily
                if isinstance(value, Mapping):
                    family = make(prefix + name, text, labels=[label])
                    for key, number in value.items():
                        family.add_metric([key], number)
                    yield family
                else:
                    yield make(prefix + name, text, value=value)

    registry = CollectorRegistry()
    registry.register(Snapshot())
    ProcessCollector(registry=registry)
    return generate_latest(registry)
