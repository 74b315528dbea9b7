"""A claim, the range in which it counts as reproduced, and the verdict on it.

A claim's range is fixed before its experiment first runs. Only `cause` is written afterwards.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_ROUNDING = 1e-9
_NO_KNOWN_CAUSE = "None is known. Compare the confidence interval with the accepted range."


@dataclass(frozen=True)
class Claim:
    text: str
    paper: float | str | None  # words where it gives no figure; None for a claim of our own
    least: float = -math.inf
    most: float = math.inf
    style: str = ".1%"
    cause: str = ""  # the likely one, shown if the claim does not hold

    def show(self, figure: float | str | None) -> str:
        if figure is None or isinstance(figure, str):
            return figure or "-"
        return format(figure, self.style)

    @property
    def accepted(self) -> str:
        if self.most == math.inf:
            return f">= {self.show(self.least)}"
        if self.least == -math.inf:
            return f"<= {self.show(self.most)}"
        if self.least == self.most:
            return self.show(self.least)
        return f"{self.show(self.least)} to {self.show(self.most)}"


def about(text: str, paper: float, within: float, style: str = ".1%", cause: str = "") -> Claim:
    return Claim(text, paper, paper - within, paper + within, style, cause)


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    samples: Sequence[float]  # one for each seed
    parts: Mapping[str, float] = field(default_factory=dict)  # where the figure is their worst

    @property
    def measured(self) -> float:
        return statistics.fmean(self.samples)

    @property
    def spread(self) -> float | None:
        return half_interval(self.samples)

    @property
    def holds(self) -> bool:
        return self.claim.least - _ROUNDING <= self.measured <= self.claim.most + _ROUNDING

    @property
    def cause(self) -> str | None:
        return None if self.holds else self.claim.cause or _NO_KNOWN_CAUSE

    def to_json(self) -> dict[str, Any]:
        bounds = (self.claim.least, self.claim.most)
        return {
            "claim": self.claim.text,
            "paper": self.claim.paper,
            "measured": self.measured,
            "holds": self.holds,
            "spread": self.spread,
            "runs": len(self.samples),
            "accepted": [bound if math.isfinite(bound) else None for bound in bounds],
            "parts": dict(self.parts),
            "cause": self.cause,
        }


def half_interval(samples: Sequence[float]) -> float | None:
    """Half the width of the mean's 95% confidence interval, by Student's t."""
    from scipy.special import stdtrit

    if len(samples) < 2:
        return None
    error = statistics.stdev(map(float, samples)) / math.sqrt(len(samples))
    return float(stdtrit(len(samples) - 1, 0.975)) * error
