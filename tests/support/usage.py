"""What a running daemon holds, from its own /metrics."""

from typing import NamedTuple

from tests.support.swarm import fetch


class Usage(NamedTuple):
    resident_bytes: float
    tasks: float
    descriptors: float


def usage_of(daemon):
    lines = fetch(f"{daemon.url}/metrics")[1].decode().splitlines()
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    [tasks] = (value for name, value in values.items() if name.endswith("_tasks"))
    resident, descriptors = values["process_resident_memory_bytes"], values["process_open_fds"]
    return Usage(float(resident), float(tasks), float(descriptors))
