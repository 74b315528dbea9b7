"""Garbacki's biased-random choice of the next segment, once the near future is safe.

It lives here because it does not pay. It exists to give peers something to barter, and an
operator's boxes do not barter; the server's ledger already makes a crowd's stripes differ.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from random import Random
from typing import Any
from unittest.mock import patch

from boxnet.box.fetch.picker import Choice, Picker
from boxnet.policy import tuning

CHOICES = 8


def by_rarity(copies: Sequence[int], random: Random) -> int:
    """An index, with a chance inverse to its number of copies."""
    return random.choices(range(len(copies)), [1 / max(1, each) for each in copies])[0]


def patches() -> list[AbstractContextManager[Any]]:
    in_order, random = Picker._choices, Random(0)

    def choices(picker: Picker, *arguments: Any) -> Iterator[Choice]:
        def take_rare() -> Choice:
            sources = picker._requests.boxes.values()
            copies = [sum(segment in each.offers for each in sources) for segment, *_ in safe]
            return safe.pop(by_rarity(copies, random))

        safe: list[Choice] = []
        for choice in in_order(picker, *arguments):
            if choice[3] <= tuning.SAFE_LEAD_SECONDS:
                yield choice
                continue
            safe.append(choice)
            if len(safe) == CHOICES:
                yield take_rare()
        while safe:
            yield take_rare()

    return [patch.object(Picker, "_choices", choices)]
