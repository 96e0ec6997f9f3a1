import numpy as np

from mechanism.planning.planner import make_plan
from mechanism.policy import MAX_ROWS, Policy
from mechanism.predicates import all_of, one_of
from mechanism.privacy.table import PrivateTable
from mechanism.session import Session
from tests.noise import SeededNoise


def policy(k=1000, m=None, accuracy=0.1, epsilon=1, **fields):
    """`paper`, or `paper-basic` if m is given."""
    fields = {"mechanism": "paper-basic" if m else "paper", **fields}
    return Policy(epsilon, accuracy=accuracy, expected_queries=k, m=m, **fields)


def plan_for(domain, rows=MAX_ROWS, **fields):
    return make_plan(rows, policy(**fields), domain)


def table_of(domain, weights, rows=MAX_ROWS):
    """Cells in proportion to whole `weights`."""
    weights = list(map(int, weights))
    counts = [weight * rows // sum(weights) for weight in weights]
    counts[int(np.argmax(weights))] += rows - sum(counts)
    return PrivateTable(domain, domain.every_cell(), np.array(counts))


def session_on(table, seed=0, **fields):
    rng = np.random.default_rng(seed)
    return Session(table, policy(**fields), rng=rng, noise=SeededNoise(seed))


def random_queries(domain, count, seed=0):
    """Conjunctions of random halves of one or two columns, without repeats."""
    rng, found = np.random.default_rng(seed), {}
    while len(found) < count:
        columns = rng.choice(len(domain.shape), rng.integers(1, 3)).tolist()
        halves = [np.flatnonzero(rng.random(domain.shape[column]) < 0.5) for column in columns]
        found[all_of(map(one_of, [domain] * 2, columns, halves))] = None
    return list(found)
