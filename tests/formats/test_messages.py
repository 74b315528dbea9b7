"""Golden bytes: every message still reads and writes as it was recorded."""

import json
import re
from pathlib import Path

from boxnet.wire.messages import BY_KIND, Message
from tests.formats.golden import MESSAGES, current, named, read

RECORDED = [json.loads(line) for line in MESSAGES.read_text().splitlines()]
PROTOCOL_PAGE = Path(__file__).parents[2] / "docs/reference/protocol.md"


def without_new_fields(today, recorded):
    if isinstance(recorded, dict):
        return {name: without_new_fields(today[name], recorded[name]) for name in recorded}
    if isinstance(recorded, list):
        return [without_new_fields(*pair) for pair in zip(today, recorded, strict=True)]
    return today


def test_every_recorded_frame_keeps_its_meaning():
    for line in RECORDED:
        message, ticket = read(line)
        assert (type(message).__name__, ticket) == (line["message"], line["ticket"])
        assert without_new_fields(named(message), line["fields"]) == line["fields"]


def test_every_message_is_recorded_as_it_is_written_today():
    assert len(BY_KIND) == len(Message.__subclasses__()), "Two messages share a kind."
    missing = {declared.__name__ for declared in BY_KIND.values()} - current(RECORDED)
    assert not missing, "If this is meant, run: python -m tests.formats.record messages"


def test_the_protocol_page_lists_every_message_with_its_fields_in_order():
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|([^|]*)\|", PROTOCOL_PAGE.read_text(), re.MULTILINE)
    listed = {int(kind): (name, *re.findall(r"`(\w+)`", fields)) for kind, name, fields in rows}
    assert listed == {
        kind: (each.__name__, *each.__struct_fields__) for kind, each in BY_KIND.items()
    }
