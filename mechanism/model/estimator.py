"""The public side of a mechanism: what turns released values into guesses.

Nothing behind these interfaces may see the private table, so none of it can affect privacy.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from mechanism.domain import Codes
from mechanism.errors import UnsupportedError
from mechanism.estimates import Estimates, Reals
from mechanism.marginals import Questionnaire
from mechanism.predicates import Predicate
from mechanism.records import Halfspace, Round
from mechanism.sums import NoisySum
from mechanism.tabulation import Cells, NoisyTable, Tabulation

Progress = Callable[[float], None]
"""Told the share of a step that is done, from 0 to 1."""


def no_progress(_done: float) -> None:
    """The `Progress` of a caller who is not watching."""


class Model:
    """The tables that agree with the halfspaces so far. Immutable, so threads may share it.

    This base class is the model of a mechanism that keeps none.
    """

    exhausted = False
    """No table is left, and the mechanism has halted."""

    nbytes = 0

    def guess(self, predicate: Predicate) -> int:
        """The median answer, in rows."""
        raise UnsupportedError(_NO_MODEL)

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        """`guess` and its standard error, in about the time of `guess` alone."""
        raise UnsupportedError(_NO_MODEL)

    def ready_for(self, predicates: Sequence[Predicate]) -> "Model":
        """The same model, which may have appraised these ahead if that is quicker together."""
        return self

    def estimate_counts(self, predicates: Sequence[Predicate]) -> Estimates:
        """The guesses before rounding, with their replicates."""
        raise UnsupportedError(_NO_MODEL)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        """The same for each cell of a tabulation, in one pass however many there are."""
        raise UnsupportedError(_NO_MODEL)

    def weighted_records(self) -> tuple[Codes, Estimates]:
        """The model itself: records, and the rows that each stands for, with replicates."""
        raise UnsupportedError(_NO_MODEL)

    def records(self) -> tuple[Codes, Reals]:
        """The same without the replicates, which are slow to list."""
        raise UnsupportedError(_NO_MODEL)

    def cells(self, tabulation: Tabulation) -> Cells:
        """The cell of each record, or the tabulation's size."""
        raise UnsupportedError(_NO_MODEL)

    def sum_by(self, cells: Cells, size: int, factors: Reals) -> Estimates:
        """For each of `size` cells, the sum of its records' weights times their `factors`."""
        raise UnsupportedError(_NO_MODEL)

    def varied(self, tabulation: Tabulation, changes: Reals) -> "Model":
        """The same weights, with each cell's deviations changed by so much. For forecasts."""
        raise UnsupportedError(_NO_MODEL)

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        """A synthetic table."""
        raise UnsupportedError(_NO_MODEL)


_NO_MODEL = (
    "this dataset's mechanism adds independent noise and keeps no model of the table, so it has "
    "no unchecked answers, statistical models, survey weights or synthetic table; ask a plain query"
)


class Estimator(ABC):
    """Builds models. Its methods are slow and it is mutable: one thread at a time."""

    def next_round(self, progress: Progress = no_progress) -> Questionnaire | None:
        """What the survey should ask next, for `loop.survey`; None when it is complete."""
        return None

    def add_round(self, released: Round) -> None:
        """Take in the answers to the last questionnaire."""
        raise UnsupportedError("this mechanism takes no survey")

    def add_release(self, released: NoisyTable | NoisySum) -> None:
        """Take in a purchase, or the table of a hard answer, for the next `model`.

        After a restart, add them all again in the same order. A mechanism that cannot learn from
        them ignores them.
        """
        return

    @abstractmethod
    def model(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> Model:
        """The model for all halfspaces so far. Each call's list extends the one before."""

    def checkpoint(self) -> bytes | None:
        """The last model, for `restore`. None if the releases alone give it again."""
        return None

    def restore(self, checkpoint: bytes) -> None:
        """Carry on from a stored model, with the very same figures."""
        return
