"""Linear, logistic and Poisson regression: generalised linear models with canonical links."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from mechanism.estimates import Reals
from mechanism.statistics.likelihood import Expansion, Standardiser, maximise
from mechanism.statistics.statistic import Coefficients, FitError


class Family(NamedTuple):
    """`cumulant` and `mean` are functions of the linear predictor, and the others of the mean."""

    cumulant: Callable[[Reals], Reals]
    mean: Callable[[Reals], Reals]
    variance: Callable[[Reals], Reals]
    link: Callable[[float], float]


LINEAR = Family(lambda eta: eta**2 / 2, np.asarray, np.ones_like, float)
LOGISTIC = Family(lambda eta: np.logaddexp(0, eta), expit, lambda mean: mean * (1 - mean), logit)
POISSON = Family(np.exp, np.exp, np.asarray, np.log)


def regression(
    family: Family,
    terms: Reals,
    outcome: Reals,
    exposure: Reals | float = 1.0,
    *,
    weights: Reals,
    names: Sequence[str],
) -> Coefficients:
    """The intercept, and a coefficient for each column of `terms`. Raises FitError.

    `exposure` multiplies the mean of a row's outcome.
    """
    exposed = weights * exposure
    mean = weights @ outcome / exposed.sum()
    spread = np.sqrt(np.average((outcome - mean * exposure) ** 2, weights=weights))
    if not spread > 1e-12 * abs(mean):
        raise FitError("the outcome has the same value in all these rows")
    standardised = Standardiser(terms, weights, names)

    def with_intercept(terms: Reals) -> Reals:
        x = np.ones((len(terms), 1 + len(names)), order="F")
        x[:, 1:] = standardised(terms)
        return x

    x, observed = with_intercept(terms), weights * outcome

    def expand(coefficients: Reals) -> Expansion:
        eta = x @ coefficients
        means = family.mean(eta)
        return Expansion(
            float(observed @ eta - exposed @ family.cumulant(eta)),
            (observed - exposed * means) @ x,
            (x.T * (exposed * family.variance(means))) @ x,
        )

    start = np.append(family.link(mean), np.zeros(len(names)))
    fitted, information = maximise(expand, start, weights.sum(), names)
    # Takes coefficients of the terms as they were given to those of the standardised terms.
    forth = np.diag(np.append(1, standardised.scales))
    forth[0, 1:] = standardised.means
    back = np.linalg.inv(forth)
    response = np.linalg.solve(information, back.T)

    def influence(terms: Reals, outcome: Reals, exposure: Reals | float = 1.0) -> Reals:
        x = with_intercept(terms)
        residuals = outcome - exposure * family.mean(x @ fitted)
        return np.asarray(residuals[:, None] * x @ response)

    units = (spread if family is LINEAR else 1) / np.append(1, standardised.spans)
    return Coefficients(back @ fitted, influence, forth.T @ information @ forth, units)
