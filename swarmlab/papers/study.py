"""One run of a paper's experiments: its seeds, its progress, and what it found."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
Samples = Sequence[float]  # one for each seed
Curve = Mapping[float, Samples]
Progress = Callable[[Sequence[Any], str], Iterable[Any]]

_SEEDS_PER_STUDY = 1000


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Curve]
    dashed: Mapping[str, Curve] = field(default_factory=dict)  # coloured like `curves`, in order


@dataclass
class Study:
    seed: int = 0
    quick: bool = False  # smaller than the paper's sizes, so verdicts may differ
    track: Progress = lambda steps, _: steps
    found: dict[str, Samples] = field(default_factory=dict)  # by the claim's key
    parts: dict[str, dict[str, float]] = field(default_factory=dict)  # of a worst-case figure
    charts: list[Chart] = field(default_factory=list)

    def seeds(self, count: int) -> range:
        first = self.seed * _SEEDS_PER_STUDY
        return range(first, first + (1 if self.quick else count))

    def each(self, label: str, steps: Iterable[T]) -> Iterable[T]:
        return self.track(list(steps), label)


def differences(first: Samples, second: Samples) -> list[float]:
    return [a - b for a, b in zip(first, second, strict=True)]


def gains(first: Samples, second: Samples) -> list[float]:
    """How much larger each of the first is than the mean of the second."""
    base = max(mean(second), 1e-9)
    return [each / base - 1 for each in first]


def mean(samples: Samples) -> float:
    return sum(samples) / len(samples)


def worst(cases: Iterable[Samples]) -> Samples:
    return min(cases, key=mean)
