"""A box's uplink in words, for `status` and `doctor`."""

from msgspec import Struct

from boxnet.cli.client.findings import Finding
from boxnet.units import format_rate, format_size


class UplinkState(Struct):
    measured_bytes_per_second: float | None
    limit_bytes_per_second: float | None
    keeps_old_default: bool
    gives_way: bool
    month_bytes: int
    monthly_limit_bytes: int | None
    paused: bool = False


def describe_uplink(uplink: UplinkState) -> str:
    measured, limit = uplink.measured_bytes_per_second, uplink.limit_bytes_per_second
    sentences = [f"Measured at {format_rate(measured)}." if measured else "Not measured yet."]
    if limit is not None:
        sentences.append(f"Limited to {format_rate(limit)}.")
    if uplink.paused:
        sentences.append("Its owner has paused sharing.")
    if uplink.gives_way:
        sentences.append("Giving way to the household now.")
    if uplink.monthly_limit_bytes is not None:
        used, most = format_size(uplink.month_bytes), format_size(uplink.monthly_limit_bytes)
        sentences.append(f"Sent {used} of this month's {most}.")
    return " ".join(sentences)


def check_uplink(uplink: UplinkState | None) -> Finding:
    if uplink is None:
        return Finding("upload", "skipped", "A running box measures it, from release 2 on.")
    detail, most = describe_uplink(uplink), uplink.monthly_limit_bytes
    if most is not None and uplink.month_bytes >= most:
        remedy = "It shares again next month, or with a larger monthly limit on its settings page."
        return Finding("upload", "warning", detail, remedy)
    if uplink.keeps_old_default:
        remedy = "On its settings page, set the upload to Automatic, or choose a rate."
        return Finding("upload", "warning", f"{detail} That was release 1's default.", remedy)
    return Finding("upload", "ok", detail)
