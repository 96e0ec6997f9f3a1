"""What the estimators return."""

from collections.abc import Callable
from dataclasses import dataclass

from mechanism.estimates import Reals


class FitError(ValueError):
    """The statistic does not exist for these weights."""


@dataclass(frozen=True)
class Statistic:
    values: Reals
    influence: Callable[..., Reals]
    """From columns like those that were fitted, of any rows, to what one more of each such row
    would add to the values. It is shaped (rows, values)."""


@dataclass(frozen=True)
class Coefficients(Statistic):
    information: Reals
    """Minus the Hessian of the log-likelihood. A row's score is its influence times this."""
    units: Reals
    """The size of each coefficient at which its term would have a large effect."""


@dataclass(frozen=True)
class Contrasts(Statistic):
    """Observed minus expected counts. They may be linearly dependent."""

    covariance: Reals
    """Under the null hypothesis, if each unit of weight were an independent row."""
