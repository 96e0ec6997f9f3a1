"""How large a question may be. Together these bound the time and memory of any input."""

from app.language.errors import QueryError
from mechanism.predicates import In, Predicate

MAX_LENGTH = 250_000
"""Characters in a condition or a statement."""
MAX_TOKENS = 100_000
"""Names, values, keywords and punctuation marks in it."""
MAX_DEPTH = 64
"""Parentheses, NOTs and CASEs that are open at once."""
MAX_PATTERN = 1_000
"""Characters in a LIKE pattern."""
MAX_TERMS = 20_000
"""The `weight` of a condition's predicate."""
MAX_RULE_TERMS = 5_000
"""The `weight` of all the rules of a schema."""
MAX_GROUPS = 10_000
MAX_COUNTS = 20_000
"""Counting queries behind one question."""
MAX_TOTAL_TERMS = 300_000
"""The `weight` of all those queries together."""
MAX_CELLS = 300_000
"""Cells of the tables behind one question or statement."""
MAX_STACKED_CELLS = 2_400_000
"""The same, over all its datasets."""
MAX_THRESHOLDS = 128
MIN_THRESHOLDS = 8
"""Counts for each group of an aggregate: as many as MAX_COUNTS leaves room for, within these."""
MAX_SELECTS = 100
MAX_BRANCHES = 500
"""Datasets in a series or a UNION ALL of rows."""
MAX_STAGES = 8
"""Subqueries on which a statement's rows depend."""
MAX_LOOKUP = 1_000
"""Rows of a result to which the dataset's rows are joined."""
MAX_SUBCELLS = 1_000_000
"""Combinations of values on which a statement's expressions are tried."""
MAX_JOINED = 250_000
"""Rows that a join of results, or any other step after the aggregates, may make."""
MAX_RESULT = 200_000
"""Values in a statement's result."""
MAX_MODELS = 10
"""In one statement."""
MAX_COEFFICIENTS = 40
"""Of a regression, beside its intercept."""
MAX_CURVES = 40
"""Groups whose survival is estimated or compared."""
MAX_TIMES = 250
"""Times that are listed of one survival curve."""
MAX_SUM_WIDTH = 256
"""Estimates that `spend` can narrow with a sum. For more it buys a table."""
MAX_TESTED_CELLS = 1_000
"""Cells of a chi-square test's table."""
ENGINE_SECONDS = 2
"""Of processor time, to plan a statement, and again to compute its reply."""
ENGINE_MEGABYTES = 256

_CELLS_PER_TERM = 4_096
_MAX_STEPS = 600_000
_STEPS_PER_TERM = 4


def term_weight(cells: int) -> int:
    """A term holds a bit for each cell, so one on a long column counts as several."""
    return 1 + cells // _CELLS_PER_TERM


def weight(predicate: Predicate) -> int:
    if isinstance(predicate, In):
        return term_weight(predicate.size)
    return sum(map(weight, predicate.terms))


def too_complex() -> QueryError:
    return QueryError(
        "query_too_large",
        f"the condition is too complex (the limit is {MAX_TERMS:,} terms once expanded, fewer "
        "when they are deeply nested or match patterns); use IN lists or ranges, or split it",
    )


class Meter:
    """Counts the work of compiling, which a short text can multiply, and stops it in time.

    A step is roughly a microsecond, but it is counted, not timed: a query's fate never varies.
    """

    def __init__(self) -> None:
        self.terms = 0
        self._steps = 0

    def add_terms(self, terms: int) -> None:
        self.terms += terms
        self.spend(terms * _STEPS_PER_TERM)

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MAX_STEPS:
            raise too_complex()
