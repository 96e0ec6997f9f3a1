"""What the admin asks for."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any, Literal, get_args

from mechanism.errors import PolicyError

MechanismName = Literal["median", "paper", "paper-basic", "laplace", "gaussian"]

MAX_ROWS = 2**62 - 1
MIN_EPSILON, MAX_EPSILON = 1e-4, 100.0
MIN_DELTA = 1e-30
MAX_CONFIDENCE = 1 - 1e-9
MIN_ACCURACY = 1e-12
MAX_QUERIES = 10**15


@dataclass(frozen=True)
class Policy:
    """`accuracy` is a fraction of the rows; `confidence` is for all answers together."""

    epsilon: float
    delta: float | None = None
    accuracy: float | None = None
    confidence: float = 0.95
    mechanism: MechanismName = "median"
    expected_queries: int | None = None
    m: int | None = None

    def __post_init__(self) -> None:
        _within("epsilon", self.epsilon, MIN_EPSILON, MAX_EPSILON)
        _within("delta", self.delta, MIN_DELTA, 0.1)
        _within("accuracy", self.accuracy, MIN_ACCURACY, 0.5)
        _within("confidence", self.confidence, 0.5, MAX_CONFIDENCE)
        _within("expected_queries", self.expected_queries, 1, MAX_QUERIES)
        _within("m", self.m, 1, 10**9)
        if self.mechanism not in get_args(MechanismName):
            raise PolicyError(f"mechanism must be one of {', '.join(get_args(MechanismName))}")
        if self.m is not None and self.mechanism != "paper-basic":
            raise PolicyError("m belongs to the paper-basic mechanism; leave it out")

    def delta_for(self, rows: int) -> float:
        return self.delta if self.delta is not None else min(1e-6, 0.1 / rows)

    def resolved(self, rows: int, accuracy: float) -> "Policy":
        """This policy with nothing left to the planner."""
        return replace(self, delta=self.delta_for(rows), accuracy=accuracy)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def _within(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise PolicyError(f"{name} must be between {low:g} and {high:.10g}, not {value}")


def error_bound(accuracy: float, rows: int) -> int:
    """A = floor(accuracy · rows), reading `accuracy` as the decimal that the admin typed."""
    return math.floor(Fraction(str(accuracy)) * rows)


def round_accuracies() -> Iterator[float]:
    """The accuracies that a planner chooses among, from the tightest up to 0.5."""
    for exponent in range(-9, 0):
        for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8):
            if (accuracy := float(f"{digits}e{exponent}")) <= 0.5:
                yield accuracy
