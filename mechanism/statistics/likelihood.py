"""Maximum likelihood by Newton's method, and the ways in which there may be no maximum."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from mechanism.estimates import Reals
from mechanism.statistics.statistic import FitError

_MOST_STEPS, _MOST_HALVINGS = 100, 30
# The share of a term's variance that those before it must leave unexplained.
_COLLINEAR = 1e-9
# Convergence is quadratic, so the error after a step this short is about its square.
_SHORT_STEP = 1e-6
# A gain in log-likelihood for each row that is no more than rounding.
_FLAT = 1e-12


class Expansion(NamedTuple):
    """A log-likelihood at some coefficients, its gradient, and minus its Hessian."""

    value: float
    score: Reals
    information: Reals


class Standardiser:
    """Gives terms a mean of 0 and a variance of 1. Raises FitError if they are collinear."""

    def __init__(self, terms: Reals, weights: Reals, names: Sequence[str]) -> None:
        shares = weights / weights.sum()
        self.means = shares @ terms
        centred = terms - self.means
        covariance = (centred.T * shares) @ centred
        self.scales = np.sqrt(np.diag(covariance))
        for name, scale, mean in zip(names, self.scales, self.means, strict=True):
            if not scale > 1e-12 * abs(mean):
                raise FitError(f"{name} has the same value in all these rows; leave it out")
        _require_independent(covariance / np.outer(self.scales, self.scales), names)
        self.spans = 2 * self.scales**2 / (shares @ np.abs(centred))
        """From low values of a term to high ones: 1 for an indicator, 2.5 σ for a normal term."""

    def __call__(self, terms: Reals) -> Reals:
        return np.asarray((terms - self.means) / self.scales)


def maximise(
    expand: Callable[[Reals], Expansion], start: Reals, rows: float, names: Sequence[str]
) -> tuple[Reals, Reals]:
    """The coefficients and the information there. The last coefficients are those of `names`."""
    with np.errstate(all="ignore"):
        at, here = start, expand(start)
        for _ in range(_MOST_STEPS):
            try:
                step = np.linalg.solve(here.information, here.score)
            except np.linalg.LinAlgError:
                break
            if np.abs(step).max() <= _SHORT_STEP * (1 + np.abs(at).max()):
                return at + step, expand(at + step).information
            if abs(step @ here.score) < _FLAT * rows and np.abs(step).max() > 0.01 and names:
                name = names[np.abs(step[-len(names) :]).argmax()]
                raise FitError(
                    f"{name} seems to separate the outcomes, so its coefficient would be infinite; "
                    "leave it out, or merge its rare values with others"
                )
            for _ in range(_MOST_HALVINGS):
                there = expand(at + step)
                if there.value >= here.value - _FLAT * (rows + abs(here.value)):
                    break
                step /= 2
            else:
                break
            at, here = at + step, there
    raise FitError("the fit does not converge; use fewer terms, or terms with fewer extreme values")


def _require_independent(correlations: Reals, names: Sequence[str]) -> None:
    for last in range(1, len(names)):
        shared = correlations[:last, last]
        slopes = np.linalg.solve(correlations[:last, :last], shared)
        if 1 - slopes @ shared < _COLLINEAR:
            others = ", ".join(compress(names, np.abs(slopes) > 1e-4))
            raise FitError(f"{names[last]} is collinear with {others}; leave one of them out")
