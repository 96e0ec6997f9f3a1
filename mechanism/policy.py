"""What the admin asks for."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any, Literal, Self, get_args

from mechanism.errors import PolicyError

MechanismName = Literal["median", "paper", "paper-basic", "laplace", "gaussian"]

MAX_ROWS = 2**62 - 1
MIN_EPSILON, MAX_EPSILON = 1e-4, 100.0
MIN_DELTA = 1e-30
MAX_CONFIDENCE = 1 - 1e-9
MIN_ACCURACY = 1e-12
MAX_QUERIES = 10**15
MAX_PERSON_ROWS = 10**6
PEOPLE_DELTA = 1e-7
"""The default where the number of rows is private: the usual 0.1/n, at a million people."""


@dataclass(frozen=True)
class People:
    """Neighbours differ by a person of up to `max_rows` rows: added, removed or replaced.

    The rest is filled in by `privacy.people`: the Rényi order before the rows are counted, and
    then the units `spent` on counting them and the standard deviation of that count's noise.
    With `choose_mechanism` the admin named none, and the planner picks one from that count.
    """

    max_rows: int
    order: float | None = None
    spent: int | None = None
    sigma: float = 0
    choose_mechanism: bool = False

    def __post_init__(self) -> None:
        if type(self.max_rows) is not int:
            raise PolicyError(f"max_rows must be a whole number, not {self.max_rows!r}")
        _within("max_rows", self.max_rows, 1, MAX_PERSON_ROWS)


@dataclass(frozen=True)
class Policy:
    """`accuracy` is a fraction of the rows; `confidence` is for all answers together.

    Without `people`, neighbours differ by one row that is replaced, and the row count is public.
    """

    epsilon: float
    delta: float | None = None
    accuracy: float | None = None
    confidence: float = 0.95
    mechanism: MechanismName = "median"
    expected_queries: int | None = None
    m: int | None = None
    people: People | None = None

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

    @property
    def shift(self) -> int:
        """The most that a neighbour moves a count. Every price is worked out from this."""
        return 1 if self.people is None else self.people.max_rows

    def delta_for(self, rows: int) -> float:
        if self.delta is not None:
            return self.delta
        return PEOPLE_DELTA if self.people else min(1e-6, 0.1 / rows)

    def resolved(self, rows: int, accuracy: float) -> "Policy":
        """This policy with nothing left to the planner."""
        return replace(self, delta=self.delta_for(rows), accuracy=accuracy)

    def to_json(self) -> dict[str, Any]:
        """What an admin types. `people` comes from the schema, and only `stored` has it."""
        typed = asdict(replace(self, people=None))
        return {name: value for name, value in typed.items() if value is not None}

    def in_place_of(self, asked: "Policy") -> dict[str, Any]:
        """As a suggestion. It leaves the default delta out, since that can spell out the rows."""
        return replace(self, delta=asked.delta).to_json()

    def stored(self) -> dict[str, Any]:
        """The whole policy as JSON, which a stored plan begins with."""
        if self.people is None:
            return {"policy": self.to_json()}
        people = {name: value for name, value in asdict(self.people).items() if value is not False}
        return {"policy": self.to_json(), "people": people}

    @classmethod
    def from_stored(cls, document: dict[str, Any]) -> Self:
        people = People(**document["people"]) if "people" in document else None
        return cls(**document["policy"], people=people)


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
