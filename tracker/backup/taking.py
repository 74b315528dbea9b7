"""Making a backup. It only reads, so trackers may be running."""

import time
from pathlib import Path

from boxnet.wire import folders
from boxnet.wire.tls import TlsNetwork
from tracker.backup.archive import FILES, Backup
from tracker.membership.enrolment import Enrolment
from tracker.state.backends import open_state
from tracker.state.tables import COPY_TABLE


async def take_backup(folder: Path, redis: str | None) -> Backup:
    made_at = time.time()
    async with open_state(folder, redis, only_reads=True) as (state, _):
        Enrolment.of(TlsNetwork(folder), state)  # a backup of damaged keys would be no backup
        # In this order, every box that is read has had its use of an invite counted.
        names = sorted(set(await state.tables()) - {COPY_TABLE})
        tables = {name: dict(await state.items(name)) for name in names}
    files = {name: (folder / name).read_bytes() for name in FILES if (folder / name).exists()}
    files[folders.DESCRIPTION] = folders.load_description(folder).signed
    return Backup(made_at, files, tables)
