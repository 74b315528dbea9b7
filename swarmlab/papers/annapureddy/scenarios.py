"""The arrival patterns and capacities of sections IV to IX."""

from dataclasses import replace

from swarmlab.papers.annapureddy.mesh import Scenario

_UNEQUAL_UPLOADS = (0, 0, 0, 0, 0, 1, 1, 2, 6, 10)  # by the paper's own sum of 1,000 units


def scenarios(nodes: int) -> dict[str, Scenario]:
    flash = Scenario([0] * nodes, [1] * nodes)
    first, batch = max(2, nodes // 50), nodes // 10
    unequal = [_UNEQUAL_UPLOADS[node % 10] for node in range(1, nodes)]
    return {
        "staying": replace(flash, leaving=False),
        "flash": flash,
        "spread": replace(flash, holders=nodes, leaving=False),
        "steady": replace(
            flash, arrivals=[max(0, (n - first) // 2 + 1) for n in range(nodes)], holders=first
        ),
        "batches": replace(flash, arrivals=[n // batch * 10 for n in range(nodes)], holders=batch),
        "departures": replace(flash, uploads=[2] + [1] * (nodes - 1), vanishing=1 / 3),
        "unequal": replace(flash, uploads=[2, *unequal]),
    }
