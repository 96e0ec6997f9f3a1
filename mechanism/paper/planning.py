"""Whether a table is large enough, and its domain small enough, for the paper's mechanisms."""

from bisect import bisect_left
from fractions import Fraction

from mechanism.domain import Domain
from mechanism.errors import PolicyError
from mechanism.paper import basic, efficient
from mechanism.paper.certificate import rows_for_confidence
from mechanism.paper.equations import FIRST_GUESS, GUESSES, database_size, phases
from mechanism.paper.plan import PaperPlan
from mechanism.policy import MAX_ROWS, MechanismName, Policy, round_accuracies
from mechanism.privacy.budget import best_budget

PAPERS: tuple[MechanismName, ...] = ("paper", "paper-basic")

# Without an accuracy or a k, the accuracy is the tightest that leaves room for 1,024 queries.
_USEFUL_GUESSES = 5


def plan_paper(rows: int, policy: Policy, domain: Domain | None) -> PaperPlan:
    if domain is None:
        raise PolicyError(
            f"the {policy.mechanism} mechanism's constants depend on the size of the domain, "
            "so it needs a schema"
        )
    cells, k = domain.size, policy.expected_queries
    if cells < 2:
        raise PolicyError("the paper's mechanisms need a domain of at least 2 cells")
    if k is not None and (k < 2 or policy.epsilon >= 2 * k):
        raise PolicyError(
            "the paper's equations need expected_queries of at least 2, and above half of epsilon"
        )
    policy = policy.resolved(rows, policy.accuracy or _default_accuracy(rows, policy, cells))
    fewest = (k or FIRST_GUESS,)
    obstacles = [_too_few_rows(rows, policy, cells, fewest), _too_large(policy, cells, fewest)]
    if any(obstacles):
        raise PolicyError(". Also, ".join(filter(None, obstacles)))
    guesses = fewest if k else _doublings(rows, policy, cells)
    budget = best_budget(policy.epsilon, policy.delta_for(rows))
    return PaperPlan(policy, rows, cells, guesses, budget)


def _default_accuracy(rows: int, policy: Policy, cells: int) -> float:
    k, choices = policy.expected_queries, list(round_accuracies())
    guesses = (k,) if k else GUESSES[:_USEFUL_GUESSES]

    def fits(accuracy: float) -> bool:
        return _fits(rows, policy.resolved(rows, accuracy), cells, guesses)

    return choices[bisect_left(choices[:-1], True, key=fits)]


def _doublings(rows: int, policy: Policy, cells: int) -> tuple[int, ...]:
    """As many guesses as fit. Each one more leaves less of epsilon to all of them."""

    def too_many(last: int) -> bool:
        return not _fits(rows, policy, cells, GUESSES[: last + 1])

    return GUESSES[: bisect_left(range(len(GUESSES)), True, key=too_many)]


def _fits(rows: int, policy: Policy, cells: int, guesses: tuple[int, ...]) -> bool:
    return not (_too_few_rows(rows, policy, cells, guesses) or _too_large(policy, cells, guesses))


def _too_few_rows(rows: int, policy: Policy, cells: int, guesses: tuple[int, ...]) -> str | None:
    planned = phases(policy, cells, guesses)
    printed = max(phase.least_rows for phase in planned)
    needed = max(printed, rows_for_confidence(planned, policy.confidence))
    if rows >= needed:
        return None
    why = "the paper's equation 6"
    if needed > printed:
        why = f"to reach confidence {policy.confidence:g}; equation 6 alone asks for {printed:,}"
    remedy = "no table can have so many" if needed > MAX_ROWS else "a count_column can hold as many"
    return (
        f"the {policy.mechanism} mechanism needs {needed:,} rows for {guesses[-1]:,} queries at "
        f"accuracy {policy.accuracy:g} ({why}), and the table has {rows:,}; {remedy}"
    )


def _too_large(policy: Policy, cells: int, guesses: tuple[int, ...]) -> str | None:
    size = f"{cells:,}" if cells <= MAX_ROWS else "over 2^62"
    if policy.mechanism == "paper":
        if cells <= efficient.MOST_CELLS:
            return None
        return (
            f"the paper mechanism keeps a coordinate for each cell of the domain; the schema has "
            f"{size} cells and the limit is {efficient.MOST_CELLS:,}"
        )
    m = policy.m or database_size(guesses[-1], Fraction(str(policy.accuracy)))
    if m <= (largest := basic.largest_m(cells)):
        return None
    remedy = f"set m to {largest:,} or less" if largest else "not even m = 1 fits"
    return (
        f"the paper-basic mechanism lists every database of m = {m:,} rows, and over {size} cells "
        f"there are too many; {remedy}"
    )
