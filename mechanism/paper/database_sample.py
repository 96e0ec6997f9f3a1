"""DatabaseSample, from section 5.3: the tables on which the efficient mechanism is useful."""

import numpy as np

from mechanism.domain import Domain
from mechanism.privacy.table import PrivateTable


def database_sample(domain: Domain, rows: int, rng: np.random.Generator) -> PrivateTable:
    """`rows` independent draws from a uniformly random distribution over the domain.

    The direction of a uniform point of C₀ is uniform on the simplex, and only the direction counts.
    The table has one line for each cell, so `rows` may be as large as the paper needs.
    """
    distribution = rng.dirichlet(np.ones(domain.size))
    return PrivateTable(domain, domain.every_cell(), rng.multinomial(rows, distribution))
