"""The settings that an owner can change, each written as its option is.

What was given at start wins over what was chosen on the page, and that over the default.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from boxnet import limits, units
from boxnet.box.settings import BoxSettings, Hours
from boxnet.errors import BoxnetError


def _parse_port_mapping(text: str) -> str:
    if (word := text.strip().lower()) not in ("auto", "on", "off"):
        raise BoxnetError(f"{text!r} is not a way to map a port. Write auto, on or off.")
    return word


PARSERS: Mapping[str, Callable[[str], object]] = {
    "upload": units.parse_upload,
    "monthly_upload": units.parse_allowance,
    "storage": units.parse_size,
    "port_mapping": _parse_port_mapping,
    "preseed_hours": Hours.parse,
}


@dataclass(frozen=True)
class Setting:
    default: str
    chosen: str | None = None  # on the page
    given: str | None = None  # at start
    fixed_by: str | None = None  # the option that gave it

    @property
    def value(self) -> str:
        return self.given or self.chosen or self.default

    @property
    def is_default(self) -> bool:
        return not (self.given or self.chosen)


def checked(name: str, text: str) -> str:
    """The text as it is kept."""
    if len(text) > limits.MAX_SETTING_CHARS:
        raise BoxnetError(f"A setting has at most {limits.MAX_SETTING_CHARS} characters.")
    value = PARSERS[name](text)
    return value if isinstance(value, str) else " ".join(text.split())


def applied(base: BoxSettings, settings: Mapping[str, Setting], *, paused: bool) -> BoxSettings:
    upload = settings["upload"]
    finds_upload = units.is_auto(upload.value)
    return replace(
        base,
        upload=units.parse_upload(upload.value),
        finds_upload=finds_upload,
        keeps_old_upload=upload.is_default and not finds_upload,
        monthly_upload=units.parse_allowance(settings["monthly_upload"].value),
        storage=units.parse_size(settings["storage"].value),
        preseed_hours=Hours.parse(settings["preseed_hours"].value),
        paused=paused,
    )
