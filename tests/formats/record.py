"""Record what today's code writes. Recorded bytes stand for boxes in the field: never change them.

python -m tests.formats.record messages    adds a line for each message that is new or has grown
python -m tests.formats.record folders     writes the folders of a new format; rename FOLDERS first
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from random import Random
from unittest.mock import patch

from boxnet.media.time_index import TimeIndex
from boxnet.wire import framing
from boxnet.wire.folders import load_publisher_key
from boxnet.wire.messages import BY_KIND
from server.publishing import publish
from server.publishing.probe import Probed
from tests.formats.golden import (
    CONTENT,
    FOLDERS,
    MESSAGES,
    REVOKED_BOX,
    SUBTITLES,
    TITLE,
    current,
    named,
)
from tests.support.swarm import Swarm, fetch, wait_until
from tests.support.wire_samples import random_message


def record_messages():
    lines = MESSAGES.read_text().splitlines() if MESSAGES.exists() else []
    known = current(map(json.loads, lines))
    for kind, declared in BY_KIND.items():
        if declared.__name__ not in known:
            random, ticket = Random(kind), kind % 3 - 1
            message = max((random_message(declared, random) for _ in range(300)), key=_clarity)
            line = {"message": declared.__name__, "ticket": ticket, "fields": named(message)}
            lines.append(json.dumps(line | {"frame": framing.encode(message, ticket).hex()}))
    MESSAGES.write_text("\n".join(lines) + "\n")


def _clarity(message):
    """Fields that differ and are not empty show a change of order; short ones can be read."""
    values = list(named(message).values())
    filled = {json.dumps(each) for each in values if each not in ("", [], None)}
    return len(filled), -len(framing.encode(message))


def record_folders():
    FOLDERS.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Swarm(Path(scratch), preseed="now") as swarm:
        video = _publish(swarm)
        swarm.videos[video] = None
        [box] = swarm.start(boxes=1, storage="1MB", allocation_share=0.005)
        assert fetch(f"{box.url}/api/videos/{video}/attachments/fr.vtt")[1] == SUBTITLES
        assert fetch(f"{box.url}/videos/{video}")[1] == CONTENT
        wait_until(lambda: box.stats()["allocation_bytes"], "a kept stripe")
        swarm.run("revoke", REVOKED_BOX.hex(), "--data", swarm.data)
        wait_until(lambda: REVOKED_BOX in (box.data / "store" / "network").read_bytes())
        revoked = swarm.data / "server" / "revoked"
        wait_until((revoked / REVOKED_BOX.hex()).exists)
        for daemon in (box, swarm.server, swarm.tracker):
            daemon.stop()
        no_locks = shutil.ignore_patterns("lock")
        shutil.copytree(box.data / "store", FOLDERS / "store")
        shutil.copytree(swarm.data / "server" / "library", FOLDERS / "library", ignore=no_locks)
        shutil.copytree(revoked, FOLDERS / "revoked")
        shutil.copy(box.data / "description", FOLDERS)
        state = swarm.data / "tracker" / "state.sqlite3"
        with closing(sqlite3.connect(state)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copy(state, FOLDERS)
    (FOLDERS / ".gitattributes").write_text("* binary\n")


def _publish(swarm):
    path, folder = swarm.folder / "sample.bin", swarm.data / "server"
    path.write_bytes(CONTENT)
    path.with_suffix(".fr.vtt").write_bytes(SUBTITLES)
    probed = Probed("video/mp4", 1.0, TimeIndex.constant(len(CONTENT), 1.0))
    with (
        patch.object(publish, "probe", lambda *_: probed),
        patch("server.publishing.describing.attaching.make_poster", lambda *_: None),
    ):
        publisher = publish.Publisher(folder / "library", load_publisher_key(folder))
        return publisher.publish(path, TITLE).id.hex()


if __name__ == "__main__":
    recorders = {"messages": record_messages, "folders": record_folders}
    recorders.get("".join(sys.argv[1:]), lambda: sys.exit(__doc__))()
