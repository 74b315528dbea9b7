"""Running the planner in a child process, so that the tracker's event loop never waits for it."""

import asyncio
import os
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from boxnet.errors import BoxnetError
from boxnet.runtime import in_thread
from tracker.planning.model import Allocations, BoxProfile, Demand, PackedAllocations, Plan, Title


async def plan_in_child(
    titles: Sequence[Title], boxes: Sequence[BoxProfile], demand: Demand, previous: Allocations
) -> Plan:
    problem = await in_thread(lambda: pickle.dumps((titles, boxes, demand, previous)))
    pipe = asyncio.subprocess.PIPE
    # -P keeps a folder named `tracker` in the working directory from being imported.
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, stderr=pipe
    )
    try:
        answer, errors = await child.communicate(problem)
    finally:
        with suppress(ProcessLookupError):
            child.kill()
    if child.returncode:
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise BoxnetError(f"The planner ended with status {child.returncode}: {cause}")
    plan: Plan = await in_thread(lambda: pickle.loads(answer))
    return plan


def _main() -> None:
    from tracker.planning.solver.planner import plan

    os.nice(10)
    titles, boxes, demand, previous = pickle.load(sys.stdin.buffer)
    made = plan(titles, boxes, demand, previous, 0)
    packed = PackedAllocations.of(made.allocations)
    pickle.dump(replace(made, allocations=packed), sys.stdout.buffer)


if __name__ == "__main__":
    _main()
