"""Answers that every daemon gives: JSON, health, metrics, and the files of its page."""

import asyncio
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from aiohttp import web

from boxnet.web.conditions import check_conditions, validators

STATIC_FOLDER = Path(__file__).with_name("static")
JSON = "application/json"
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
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
    """One route for each file, so that no part of a request ever becomes a path on disk."""
    routes = []
    for path in [*folder.iterdir(), *(STATIC_FOLDER / name for name in shared)]:
        if path.suffix in _MEDIA_TYPES:
            document = Document.of(path.read_bytes(), _MEDIA_TYPES[path.suffix])
            route = "/" if path.name == "index.html" else f"/static/{path.name}"
            routes.append(web.get(route, document.answer))
    return routes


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
