"""Rates, sizes, durations and addresses as people write them. What is ambiguous is refused."""

import ipaddress
import math
import re

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address

MAX_PORT = 65535

_QUANTITY = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})\s*([A-Za-z/\s]*)")
_PREFIX = r"(?i:(?P<prefix>[kmgt]i?)?)"
_BIT_RATE = re.compile(_PREFIX + r"(?:(?i:bits?(?:/s|ps)?)|bps)")
_BYTE_RATE = re.compile(_PREFIX + r"(?:B|(?i:bytes?))(?i:/s)")
_BYTES = re.compile(_PREFIX + r"(?i:b|bytes?)")
_HOST_LABEL = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,62}")
_SECONDS = {
    name: seconds
    for seconds, names in {
        1: "s sec second seconds",
        60: "m min minute minutes",
        3600: "h hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for name in names.split()
}


def parse_rate(text: str) -> float:
    """Bytes per second, or infinity for `unlimited`."""
    if text.strip().lower() == "unlimited":
        return math.inf
    if quantity := _split(text):
        number, unit = quantity
        if match := _BIT_RATE.fullmatch(unit):
            return number * _scale(match) / 8
        if match := _BYTE_RATE.fullmatch(unit):
            return number * _scale(match)
        if number == 0 and not unit:
            return 0.0
    raise BoxnetError(
        f"{text!r} is not a clear rate. Write it like 5Mbit, 800kbit, 2MB/s or unlimited."
    )


def is_auto(text: str) -> bool:
    return text.strip().lower() == "auto"


def parse_upload(text: str) -> float:
    """The most that may be sent. With `auto`, only the line limits it."""
    try:
        return math.inf if is_auto(text) else parse_rate(text)
    except BoxnetError as error:
        raise BoxnetError(f"{error} Or write auto.") from None


def parse_allowance(text: str) -> float:
    """A size, or infinity for `unlimited`."""
    return math.inf if text.strip().lower() == "unlimited" else parse_size(text)


def parse_size(text: str) -> int:
    if quantity := _split(text):
        number, unit = quantity
        if match := _BYTES.fullmatch(unit):
            return round(number * _scale(match))
        if number == 0 and not unit:
            return 0
    raise BoxnetError(f"{text!r} is not a clear size. Write it like 10GB or 512MiB.")


def parse_duration(text: str) -> float:
    """Seconds, or infinity for `never`."""
    if text.strip().lower() == "never":
        return math.inf
    if quantity := _split(text):
        number, unit = quantity
        if unit != "M" and unit.lower() in _SECONDS:  # M could be months
            return number * _SECONDS[unit.lower()]
    raise BoxnetError(f"{text!r} is not a clear duration. Write it like 90s, 15min, 12h or 7d.")


def parse_address(text: str, default_port: int, default_host: str = "") -> Address:
    """Read HOST:PORT, HOST, [IPV6]:PORT, :PORT (an empty host) or PORT (on `default_host`)."""
    bare = text.strip()
    if re.fullmatch(r"[0-9]{1,5}", bare):
        host, port = default_host, bare
    elif match := re.fullmatch(r"\[([^\]]*:[^\]]*)\](?::(.+))?", bare):
        host, port = match[1], match[2] or str(default_port)
    elif bare.count(":") == 1:
        host, port = bare.split(":")
    else:
        host, port = bare, str(default_port)
    if bare and re.fullmatch(r"[0-9]{1,5}", port) and int(port) <= MAX_PORT and _is_host(host):
        return Address(host, int(port))
    raise BoxnetError(
        f"{text!r} is not an address. Write it like example.org:7400, 192.0.2.1:7400 or "
        f"[2001:db8::1]:7400, with a port up to {MAX_PORT}."
    )


def format_rate(bytes_per_second: float) -> str:
    if math.isinf(bytes_per_second):
        return "unlimited"
    return _format(bytes_per_second * 8, "bit")


def format_size(size_bytes: float) -> str:
    return _format(size_bytes, "B")


def _split(text: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text.strip())
    return (float(match[1]), "".join(match[2].split())) if match else None


def _scale(match: re.Match[str]) -> int:
    prefix = (match["prefix"] or "").lower()
    if not prefix:
        return 1
    return int((1024 if prefix.endswith("i") else 1000) ** ("kmgt".index(prefix[0]) + 1))


def _is_host(host: str) -> bool:
    if ":" in host or re.fullmatch(r"[0-9.]+", host):
        try:
            ipaddress.ip_address(host)
        except ValueError:
            return False
        return True
    labels = host.removesuffix(".").split(".") if host else []
    return len(host) <= limits.MAX_HOST_CHARS and all(map(_HOST_LABEL.fullmatch, labels))


def _format(amount: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G"):
        if amount < 999.5:
            return f"{amount:.3g} {prefix}{unit}"
        amount /= 1000
    return f"{amount:.3g} T{unit}" if amount < 999.5 else f"{amount:.0f} T{unit}"
